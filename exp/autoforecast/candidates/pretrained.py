"""A pretrained model as a candidate: zero-shot, on each series as it is, with its own quantiles."""

import functools
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from distdf.exp.autoforecast.candidates.series import TargetSeries, typical_length
from distdf.exp.autoforecast.candidates.zoo import ZooCandidate
from distdf.exp.processing.quantiles import GRID
from distdf.layers.quantiles import at_levels
from distdf.models import Shape, build_model, load_model

_LONGEST_HISTORY, _MOST_KNOWN = 2048, 4
_STEPS_A_BLOCK = 8_000  # under a second's work, and enough that reading the weights is a small part of it
_STEPS_A_BLOCK_ON_GPU = 128_000  # about the most that the model puts into one call there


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

    def block_for(self, panel: Sequence[TargetSeries]) -> int:
        rows = min(typical_length(panel), _LONGEST_HISTORY) + self.horizon
        steps = _STEPS_A_BLOCK if self.runtime.device.type == "cpu" else _STEPS_A_BLOCK_ON_GPU
        return max(steps // (rows * (1 + _covariates(panel[0]).shape[1])), 1)

    def origins_among(self, shifts: Sequence[int]) -> list[int]:
        """The latest only, as it is costly. Where series are so few that there are many, one more."""
        latest = min(shifts, default=0)
        apart = [shift for shift in shifts if shift >= latest + self.horizon and len(shifts) > 3]
        return [*apart[-1:], latest] if shifts else []

    def forecast_with_quantiles(self, panel: Sequence[TargetSeries]) -> np.ndarray:
        """It errs differently on a series that is upside down, so the final forecast is the mean of both."""
        upright = self._zero_shot(panel, 1)
        if panel[0].is_cut:
            return upright
        turned = -self._zero_shot(panel, -1)
        return (upright + np.concatenate([turned[..., :1], turned[..., :0:-1]], axis=2)) / 2

    @torch.no_grad()
    def _zero_shot(self, panel: Sequence[TargetSeries], sign: int) -> np.ndarray:
        rows = min(max(len(series.values) for series in panel), _LONGEST_HISTORY)
        values = sign * np.array([_last(_history(series), rows) for series in panel])
        known = np.array([_last(_covariates(series), rows + self.horizon) for series in panel])
        # Single precision would lose a small change in a large value.
        centre = np.nanmean(values, axis=1, keepdims=True)
        spread = np.nanmax(np.abs(values - centre), axis=1, keepdims=True)
        shape = Shape(_LONGEST_HISTORY, self.horizon, 1, known.shape[2], known=known.shape[2])
        model = _loaded(self.name, self.weights, tuple(self.origin.items()), shape, self.runtime.device)
        inputs = self._inputs((values - centre) / np.where(spread > 0, spread, 1), known, panel)
        own = self._step(model).quantiles(*inputs)[:, :, 0]
        forecasts = torch.cat([model.point_of(own)[..., None], at_levels(own, model.levels, GRID)], dim=2)
        return forecasts.cpu().double().numpy() * spread[..., None] + centre[..., None]


class Chronos2(Pretrained):
    name = "Chronos2"


def _history(series: TargetSeries) -> np.ndarray:
    """With NaN where a value was filled in, unless all were."""
    if series.observed is None or not series.observed[-_LONGEST_HISTORY:].any():
        return series.values
    return np.where(series.observed, series.values, np.nan)


def _covariates(series: TargetSeries) -> np.ndarray:
    """[rows + horizon, covariates]. Each costs as much as the series, so many are summed by effect."""
    return series.scaled.known if series.known.shape[1] <= _MOST_KNOWN else series.scaled.effect[:, None]


def _last(values: np.ndarray, rows: int) -> np.ndarray:
    return np.concatenate([np.full((max(rows - len(values), 0), *values.shape[1:]), np.nan), values[-rows:]])


def _built(name: str, weights: str | None, shape: Shape) -> Any:
    return build_model(name, shape, **({"weights": weights} if weights else {}))


@functools.lru_cache(1)
def _loaded(
    name: str, weights: str | None, origin: tuple[tuple[str, str], ...], shape: Shape, device: torch.device
) -> Any:
    """The model with its weights, loaded once in a process and shared by its forks."""
    model = _built(name, weights, shape)
    model.load_pretrained(dict(origin))
    return model.to(device).eval()
