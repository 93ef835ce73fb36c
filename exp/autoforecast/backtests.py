"""Each candidate's forecasts from several origins in the past, and from the end."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast import tasks as _block_work
from distdf.exp.autoforecast.candidates import Candidate, Line
from distdf.exp.autoforecast.candidates.series import typical_length
from distdf.exp.autoforecast.panel import blocks_of
from distdf.exp.autoforecast.progress import progress
from distdf.exp.autoforecast.scheduler import Round, Work
from distdf.exp.autoforecast.shared_sample import Pool
from distdf.exp.autoforecast.tasks import FEWEST_ROWS, Block
from distdf.exp.autoforecast.tasks import OutOfTime as OutOfTime
from distdf.exp.autoforecast.workers import Workers
from distdf.exp.processing.quantiles import GRID
from distdf.exp.processing.series_stats import Survey

_FEWEST_ORIGINS, _MOST_ORIGINS = 3, 16
_WANTED_FORECASTS, _WANTED_ERRORS = 8, 100
_SURVEYED_AT_ONCE = 128


def plan_shifts(lines: Sequence[Line], horizon: int) -> list[int]:
    """How many rows before its end each origin lies, earliest first. Few lines get more origins."""
    rows, season = typical_length(lines), lines[0].season
    wanted = max(_WANTED_FORECASTS / len(lines), _WANTED_ERRORS / (len(lines) * horizon))
    count = min(max(math.ceil(wanted), _FEWEST_ORIGINS), _MOST_ORIGINS)
    room = rows - max(rows // 2, 2 * season if rows >= 2 * season + horizon else 0, FEWEST_ROWS)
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
    outlook: np.ndarray | None = None  # the forecast with any quantiles of its own


class Backtests:
    """A candidate sees, at each origin, lines that were cut there. `labels` are NaN where there are none."""

    def __init__(
        self,
        lines: Sequence[Line],
        horizon: int,
        shifts: Sequence[int],
        scored: np.ndarray,
        pool: Pool | None = None,
        workers: Workers | None = None,
        quiet: bool = True,
    ) -> None:
        self.lines, self.horizon, self.shifts, self._scored = lines, horizon, shifts, scored
        self._workers, self._quiet = workers or Workers(), quiet
        self.pool = pool or Pool.of(lines, scored, horizon)
        self.works: dict[str, Work] = {}
        self._pooled = functools.cache(self._cut_sample)
        parts, blocks = {}, list(blocks_of(len(lines), _SURVEYED_AT_ONCE))
        with progress("Surveying", len(lines), quiet) as advance:
            tasks = ((block, (self._block(block), shifts, horizon)) for block in blocks)
            for block, parts[block] in self._workers.map(_block_work.measure, tasks):
                advance(len(block))
        *measures, surveys = zip(*(parts[block] for block in blocks), strict=True)
        self.labels, self.naive_errors, self.error_units = (
            np.concatenate(own, axis=1)[:-1] for own in measures
        )
        survey = [np.concatenate(own, axis=1) for own in zip(*surveys, strict=True)]
        self.surveys = [Survey(*own) for own in zip(*survey, strict=True)]  # at each origin, and at the end

    def suits(self, candidate: Candidate) -> bool:
        shifts = [*self.shifts[: candidate.learns], 0]
        return all(self._pooled(shift) and candidate.suits(self._pooled(shift)) for shift in shifts)

    def run(self, candidate: Candidate, deadline: float) -> Trial:
        """Raises `OutOfTime` as soon as it is clear that it cannot end by `deadline`, on `time.monotonic`."""
        self.works.pop(candidate.name, None)
        trials, dropped = self.run_together([candidate], deadline)
        if not trials:
            raise ArithmeticError(cause) if (cause := dropped[candidate.name]) else OutOfTime
        candidate.state = trials[0].candidate.state
        return trials[0]

    def run_together(
        self, candidates: Sequence[Candidate], deadline: float, are_fitted: bool = False
    ) -> tuple[list[Trial], dict[str, str | None]]:
        """The trials, and what went wrong with the others: None if it was the time."""
        round_ = Round(candidates, self.shifts, self._workers, deadline)
        for one in candidates:
            size = len(self.lines), self.horizon
            sizes = (len(self.shifts), *size), (*size, 1 + len(GRID) * one.is_pretrained), size[:1]
            self.works.setdefault(one.name, Work(*(np.full(own, np.nan) for own in sizes)))
        with progress("Forecasting", len(self.lines), self._quiet) as advance:
            if not are_fitted:
                round_.fit(self._pooled)
            blocks = blocks_of(len(self.lines), min(one.block_for(self.pool.sample) for one in candidates))
            round_.forecast(list(blocks), self._block, self.works, advance)
        trials = []
        for name, fits in round_.fits.items():
            work = self.works[name]
            seconds = float(work.seconds.sum()) + round_.fitting_seconds[name]
            if np.isfinite(work.outlook).all(axis=(1, 2)).any():
                trials.append(Trial(fits[0], work.backtests, work.outlook[..., 0], seconds, work.outlook))
            else:
                round_.dropped[name] = "its forecast is not finite"
        return trials, round_.dropped

    def _block(self, places: range) -> Block:
        return Block([self.lines[at] for at in places], self._scored[places])

    def _cut_sample(self, shift: int) -> list[Line]:
        return list(Block(self.pool.sample, np.ones(len(self.pool.sample), bool)).cuts(shift).values())
