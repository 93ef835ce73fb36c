"""What every candidate does."""

import contextlib
import copy
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch

from distdf.exp.autoforecast.candidates.series import Line
from distdf.exp.training.runtime import Runtime

State = dict[str, np.ndarray]


class Candidate:
    """`seasons` are in rising order, such as (24, 168), and empty if there is none."""

    name: ClassVar[str]
    learns: ClassVar[bool] = False  # whether `fit` learns from all lines at once; others fit a line at a time
    is_costly: ClassVar[bool] = False  # whether one fit, at the earliest origin, must serve every back-test
    uses_known: ClassVar[bool] = True
    is_baseline: ClassVar[bool] = False  # whether it is tried however little time there is
    is_quick: ClassVar[bool] = True  # whether it goes in the first round, before anything is learnt
    is_pretrained: ClassVar[bool] = False  # then it has quantiles of its own
    aims_at_mean: ClassVar[bool] = False  # rather than at the median
    is_for_demand: ClassVar[bool] = False  # whether it leads in the mean of an intermittent line

    def __init__(self, horizon: int, seasons: Sequence[int], seed: int = 0, device: str = "cpu") -> None:
        self.runtime = Runtime(torch.device(device), quiet=True)
        self.horizon, self.seasons, self.seed = horizon, tuple(seasons), seed
        self.season = self.seasons[0] if self.seasons else 1
        self.state: State = {}  # all that `fit` learnt, which is stored with the run

    def suits(self, lines: Sequence[Line]) -> bool:
        """Whether it is worth trying on data of this size."""
        return True

    def on_cpu(self) -> "Candidate":
        moved = copy.copy(self)
        moved.runtime = Runtime(torch.device("cpu"), quiet=True)
        return moved

    def block_for(self, lines: Sequence[Line]) -> int:
        """How many lines like these it is given at a time."""
        return 32

    def origins_among(self, shifts: Sequence[int]) -> list[int]:
        """Those at which it is back-tested."""
        return list(shifts)

    def fit(self, lines: Sequence[Line]) -> None:
        """Set `state`."""

    def forecast(self, lines: Sequence[Line]) -> np.ndarray:
        """[lines, horizon], in original units. A line on which it fails gets NaN."""
        forecasts = np.full((len(lines), self.horizon), np.nan)
        for own, line in zip(forecasts, lines, strict=True):
            with contextlib.suppress(ArithmeticError, ValueError):
                own[:] = self.extend(line)
        return forecasts

    def outlook(self, lines: Sequence[Line]) -> np.ndarray:
        """[lines, horizon, 1 + levels]: the forecast, and then any quantiles of its own, at the `GRID`."""
        return self.forecast(lines)[..., None]

    def extend(self, line: Line) -> np.ndarray:
        raise NotImplementedError

    def seasons_in(self, rows: int, times: float = 2) -> list[int]:
        """Those that so many rows hold that many times."""
        return [season for season in self.seasons if rows >= times * season]
