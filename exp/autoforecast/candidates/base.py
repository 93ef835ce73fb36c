"""What every candidate does."""

import contextlib
import copy
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch

from distdf.exp.autoforecast.candidates.series import TargetSeries
from distdf.exp.training.runtime import Runtime


class Candidate:
    """One forecaster of `horizon` steps. `seasons` rise, as (24, 168) do, and are empty if there is none."""

    name: ClassVar[str]
    learns: ClassVar[bool] = False  # whether `fit` learns from all series; others fit each as they forecast
    calls_backward: ClassVar[bool] = False  # whether `fit` trains by gradients
    is_costly: ClassVar[bool] = False  # whether one fit, at the earliest origin, must serve every back-test
    is_baseline: ClassVar[bool] = False  # then it is tried however late it is, and reads no covariate
    is_quick: ClassVar[bool] = True  # whether it goes in the first round, before anything is learnt
    is_pretrained: ClassVar[bool] = False  # then it has quantiles of its own
    aims_at_mean: ClassVar[bool] = False  # rather than at the median
    is_for_demand: ClassVar[bool] = False  # whether it leads in the mean of an intermittent series

    def __init__(self, horizon: int, seasons: Sequence[int], seed: int = 0, device: str = "cpu") -> None:
        self.runtime = Runtime(torch.device(device), quiet=True)
        self.horizon, self.seasons, self.seed = horizon, tuple(seasons), seed
        self.season = self.seasons[0] if self.seasons else 1
        self.state: dict[str, np.ndarray] = {}  # all that `fit` learnt, which is stored with the run

    def suits(self, panel: Sequence[TargetSeries]) -> bool:
        """Whether it is worth trying on data of this size."""
        return True

    def on_cpu(self) -> "Candidate":
        moved = copy.copy(self)
        moved.runtime = Runtime(torch.device("cpu"), quiet=True)
        return moved

    def block_for(self, panel: Sequence[TargetSeries]) -> int:
        """How many series like these it is given at a time."""
        return 32

    def origins_among(self, shifts: Sequence[int]) -> list[int]:
        """The origins at which it is back-tested, as rows before the end, earliest first."""
        return list(shifts)

    def fit(self, panel: Sequence[TargetSeries]) -> None:
        """Learn `state` from all series of `panel`."""

    def forecast(self, panel: Sequence[TargetSeries]) -> np.ndarray:
        """[series, horizon], in original units. A series on which it fails gets NaN."""
        forecasts = np.full((len(panel), self.horizon), np.nan)
        for own, series in zip(forecasts, panel, strict=True):
            with contextlib.suppress(ArithmeticError, ValueError):
                own[:] = self.extend(series)
        return forecasts

    def forecast_with_quantiles(self, panel: Sequence[TargetSeries]) -> np.ndarray:
        """[series, horizon, 1 + levels]: the forecast, then its own quantiles at the `GRID`, if any."""
        return self.forecast(panel)[..., None]

    def extend(self, series: TargetSeries) -> np.ndarray:
        """The forecast [horizon] of one series, in original units."""
        raise NotImplementedError

    def seasons_in(self, rows: int, times: float = 2) -> list[int]:
        """The seasons that fit into `rows` at least `times` times."""
        return [season for season in self.seasons if rows >= times * season]
