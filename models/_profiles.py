"""The usual course of a week and of a year, as far as folds in time bear it out."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from distdf._drift import FIFTHS, FIRST_FOLD, fifth_of_rows
from distdf.models import Past
from distdf.models._least_squares import same_step_effects

WEEK, YEAR = 7, 365  # days
_YEARLY_HARMONICS = 2
_FEWEST_FOLDS = 2


class Profiles(nn.Module):
    """Means by the step of the week and by the day of the year. A season is a day, unless 7 divides it."""

    week: Tensor
    year: Tensor

    def __init__(self, channels: int, season: int) -> None:
        super().__init__()
        self.day = season if season % WEEK else season // WEEK
        self.register_buffer("week", torch.zeros(channels, WEEK * self.day))
        self.register_buffer("year", torch.zeros(channels, YEAR))

    def forward(self, first: Tensor, steps: int) -> Tensor:
        """[batch, channel, steps], from the position `first` [batch, 1 or channel]."""
        positions = first[..., None] + torch.arange(steps, device=first.device)
        week, year = (
            table.expand(first.shape[0], -1, -1).gather(2, phase.expand(-1, len(table), -1))
            for table, phase in zip((self.week, self.year), self._phases(positions), strict=True)
        )
        return week + year

    def fit(self, past: Past, stability: np.ndarray) -> None:
        if len(past.known):  # else promotions that happened to fall on Fridays would pass for the week's
            explained = same_step_effects(past.values, past.known, past.edges) @ past.known
            past = past._replace(values=past.values - explained.astype(past.values.dtype))
        phases, tables = self._phases(torch.from_numpy(past.position)), (self.week, self.year)
        for table, phase, smooth in zip(tables, phases, (_beyond_the_day, _slow_part), strict=True):
            table.copy_(
                _confirmed(past, phase, table.shape[1], smooth) * torch.from_numpy(stability)[:, None]
            )

    def _phases(self, positions: Tensor) -> tuple[Tensor, Tensor]:
        return positions % (WEEK * self.day), positions // self.day % YEAR


def _confirmed(past: Past, phase: Tensor, phases: int, smooth: Callable[[Tensor], Tensor]) -> Tensor:
    """The training rows' profile [channels, phases], times the least share of it that came back in a fold."""
    values, (starts, training_ends, ends) = torch.from_numpy(past.values), past.edges.T

    def means(chosen: np.ndarray) -> Tensor:
        """NaN at a phase that none of these rows has."""
        rows = torch.from_numpy(chosen)
        sums = values.new_zeros(phases, len(values)).index_add_(0, phase[rows], values.T[rows])
        return sums.T / phase[rows].bincount(minlength=phases)

    fifth, shares = fifth_of_rows(ends - starts), []
    for fold in range(FIRST_FOLD, FIFTHS):
        if (before := means(fifth < fold)).isfinite().all():
            found = means(fifth == fold) - before.mean(1, keepdim=True)
            expected = smooth(before) * found.isfinite()
            shares.append((expected * found).nansum(1) / expected.square().sum(1))
    if len(shares) < _FEWEST_FOLDS:
        return values.new_zeros(len(values), phases)
    trained = means(np.arange(len(fifth)) < training_ends.repeat(ends - starts))
    return (smooth(trained) * torch.stack(shares).amin(0).clamp(0, 1)[:, None]).nan_to_num()


def _beyond_the_day(week: Tensor) -> Tensor:
    days = week.unflatten(1, (WEEK, -1))
    return (days - days.mean(1, keepdim=True)).flatten(1)


def _slow_part(year: Tensor) -> Tensor:
    spectrum = torch.fft.rfft(year - year.mean(1, keepdim=True))
    return torch.fft.irfft(spectrum[:, : 1 + _YEARLY_HARMONICS], YEAR)
