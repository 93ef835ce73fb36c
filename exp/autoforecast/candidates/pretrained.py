"""A pretrained model of the zoo as a candidate: zero-shot, on each line as it is, with its own quantiles."""

import functools
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from distdf.exp.autoforecast.candidates.series import Line, typical_length
from distdf.exp.autoforecast.candidates.zoo import ZooCandidate
from distdf.exp.processing.quantiles import GRID
from distdf.layers.quantiles import at_levels
from distdf.models import Shape, build_model, load_model

_LONGEST_HISTORY, _MOST_KNOWN = 2048, 4
_STEPS_A_BLOCK = 8_000  # under a second's work, and enough that reading the weights is a small part of it


class Pretrained(ZooCandidate):
    learns, is_pretrained = False, True
    weights: str | None = None  # None for the model's own
    origin: dict[str, str]  # what identifies them

    @classmethod
    def is_installed(cls) -> bool:
        package = getattr(load_model(cls.name).Model, "package", None)
        return not package or importlib.util.find_spec(package) is not None

    @classmethod
    def find(cls, weights: str | None, say: Callable[[str], None]) -> dict[str, str]:
        """The `origin` of those weights, which are fetched if need be."""
        return _built(cls.name, weights, Shape(_LONGEST_HISTORY, 1, 1)).find_pretrained(say)

    def block_for(self, lines: Sequence[Line]) -> int:
        rows = min(typical_length(lines), _LONGEST_HISTORY) + self.horizon
        return max(_STEPS_A_BLOCK // (rows * (1 + _covariates(lines[0]).shape[1])), 1)

    def origins_among(self, shifts: Sequence[int]) -> list[int]:
        """The latest only, as it is costly. Where lines are so few that there are many, one more."""
        latest = min(shifts, default=0)
        apart = [shift for shift in shifts if shift >= latest + self.horizon and len(shifts) > 3]
        return [*apart[-1:], latest] if shifts else []

    def forecast(self, lines: Sequence[Line]) -> np.ndarray:
        return self.outlook(lines)[..., 0]

    def outlook(self, lines: Sequence[Line]) -> np.ndarray:
        """It errs differently on a line that is upside down, so the final forecast is the mean of both."""
        upright = self._zero_shot(lines, 1)
        if lines[0].is_cut:
            return upright
        turned = -self._zero_shot(lines, -1)
        return (upright + np.concatenate([turned[..., :1], turned[..., :0:-1]], axis=2)) / 2

    @torch.no_grad()
    def _zero_shot(self, lines: Sequence[Line], sign: int) -> np.ndarray:
        rows = min(max(len(line.values) for line in lines), _LONGEST_HISTORY)
        values = sign * np.array([_last(_history(line), rows) for line in lines])
        known = np.array([_last(_covariates(line), rows + self.horizon) for line in lines])
        # Single precision would lose a small change in a large value.
        centre = np.nanmean(values, axis=1, keepdims=True)
        spread = np.nanmax(np.abs(values - centre), axis=1, keepdims=True)
        shape = Shape(_LONGEST_HISTORY, self.horizon, 1, known.shape[2], known=known.shape[2])
        model = _loaded(self.name, self.weights, tuple(self.origin.items()), shape, self.runtime.device)
        inputs = self._inputs((values - centre) / np.where(spread > 0, spread, 1), known, lines)
        own = self._step(model).quantiles(*inputs)[:, :, 0]
        outlook = torch.cat([model.point_of(own)[..., None], at_levels(own, model.levels, GRID)], dim=2)
        return outlook.cpu().double().numpy() * spread[..., None] + centre[..., None]


class Chronos2(Pretrained):
    name = "Chronos2"


def _history(line: Line) -> np.ndarray:
    observed = line.as_observed
    return line.values if np.isnan(observed[-_LONGEST_HISTORY:]).all() else observed


def _covariates(line: Line) -> np.ndarray:
    """Each costs as much as the line, so many come as one: the sum of their linear effects."""
    return line.plain.known if line.known.shape[1] <= _MOST_KNOWN else line.plain.effect[:, None]


def _last(values: np.ndarray, rows: int) -> np.ndarray:
    return np.concatenate([np.full((max(rows - len(values), 0), *values.shape[1:]), np.nan), values[-rows:]])


def _built(name: str, weights: str | None, shape: Shape) -> Any:
    return build_model(name, shape, **({"weights": weights} if weights else {}))


@functools.lru_cache(1)
def _loaded(
    name: str, weights: str | None, origin: tuple[tuple[str, str], ...], shape: Shape, device: torch.device
) -> Any:
    """Once in a process, which its forks share."""
    model = _built(name, weights, shape)
    model.load_pretrained(dict(origin))
    return model.to(device).eval()
