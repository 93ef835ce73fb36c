"""Each candidate's forecasts from several origins in the past, and from the end."""

import dataclasses
import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from distdf.exp.forecasting.candidates import Candidate, Line
from distdf.exp.forecasting.candidates.lines import typical_length

_FEWEST_ORIGINS, _MOST_ORIGINS = 3, 16
_WANTED_FORECASTS, _WANTED_ERRORS = 8, 100
_FEWEST_ROWS = 2
_SECONDS_BEFORE_PROJECTING = 2.0


class OutOfTime(Exception):
    pass


def plan_shifts(lines: Sequence[Line], horizon: int) -> list[int]:
    """How many rows before its end each origin lies, earliest first. Few lines get more origins."""
    rows, season = typical_length(lines), lines[0].season
    wanted = max(_WANTED_FORECASTS / len(lines), _WANTED_ERRORS / (len(lines) * horizon))
    count = min(max(math.ceil(wanted), _FEWEST_ORIGINS), _MOST_ORIGINS)
    room = rows - max(rows // 2, 2 * season if rows >= 2 * season + horizon else 0, _FEWEST_ROWS)
    if room < 1:
        return []
    farthest = min(room, max(min(count, 4) * horizon, horizon + count - 1))
    # With little room, later origins still show the first steps' errors.
    nearest = horizon if farthest >= horizon + count - 1 else max(1, farthest // 4)
    return sorted({int(shift) for shift in np.linspace(nearest, farthest, count).round()}, reverse=True)


@dataclasses.dataclass(frozen=True)
class Trial:
    candidate: Candidate  # fitted on all rows
    backtests: np.ndarray  # [origins, lines, horizon], NaN where a line had not begun
    forecast: np.ndarray  # [lines, horizon]
    seconds: float


class Backtests:
    """A candidate sees, at each origin, lines that were cut there. `labels` are NaN where there are none."""

    def __init__(
        self, lines: Sequence[Line], horizon: int, shifts: Sequence[int], scored: np.ndarray
    ) -> None:
        self.lines, self.horizon, self.shifts = lines, horizon, shifts
        self.labels = np.full((len(shifts), len(lines), horizon), np.nan)
        self.naive_errors, self.error_units = np.full((2, len(shifts), len(lines), 1), np.nan)
        self._cuts: list[dict[int, Line]] = []
        for origin, shift in enumerate(shifts):
            places = (
                at for at in np.flatnonzero(scored).tolist() if len(lines[at].values) >= shift + _FEWEST_ROWS
            )
            self._cuts.append({at: lines[at].cut(shift) for at in places})
            for at, cut in self._cuts[-1].items():
                line = lines[at]
                labels = line.values[-shift:]
                if line.observed is not None:
                    labels = np.where(line.observed[-shift:], labels, np.nan)
                self.labels[origin, at, :shift] = labels[:horizon]
                self.naive_errors[origin, at], self.error_units[origin, at] = cut.naive_error, cut.error_unit

    def suits(self, candidate: Candidate) -> bool:
        earliest = [list(cuts.values()) for cuts in self._cuts[:1] if cuts and candidate.learns]
        return all(candidate.suits(lines) for lines in (*earliest, self.lines))

    def run(self, candidate: Candidate, deadline: float) -> Trial:
        """Raises `OutOfTime` as soon as it is clear that it cannot end by `deadline`, on `time.monotonic`."""
        started, stages = time.monotonic(), [*self._cuts, dict(enumerate(self.lines))]
        forecasts = np.full((len(stages), len(self.lines), self.horizon), np.nan)
        work, done = sum(map(len, stages)), 0
        for origin, cuts in enumerate(stages):
            if cuts and not (candidate.is_costly and candidate.state and origin < len(self._cuts)):
                candidate.fit(list(cuts.values()))
            for places in _chunks(list(cuts), 2048 if candidate.learns else 8):
                forecasts[origin, places] = candidate.forecast([cuts[at] for at in places])
                done, spent = done + len(places), time.monotonic() - started
                projects = spent > _SECONDS_BEFORE_PROJECTING and not candidate.is_costly
                if done < work and started + spent * (work / done if projects else 1) > deadline:
                    raise OutOfTime
        if not np.isfinite(forecasts[-1]).all():
            raise ArithmeticError("its forecast is not finite")
        return Trial(candidate, forecasts[:-1], forecasts[-1], time.monotonic() - started)


def _chunks(places: list[int], size: int) -> Iterator[list[int]]:
    return (places[first : first + size] for first in range(0, len(places), size))
