"""Each candidate's forecasts from several origins in the past, and from the end."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from distdf.exp.auto import _tasks
from distdf.exp.auto._rounds import Round, Work
from distdf.exp.auto._tasks import FEWEST_ROWS, Block
from distdf.exp.auto._tasks import OutOfTime as OutOfTime
from distdf.exp.auto._workers import Workers
from distdf.exp.forecasting._jumps import runs_of
from distdf.exp.forecasting._lines import blocks_of
from distdf.exp.forecasting._quantiles import GRID
from distdf.exp.forecasting._survey import Survey
from distdf.exp.forecasting.candidates import Candidate, Line
from distdf.exp.forecasting.candidates.lines import typical_length

_FEWEST_ORIGINS, _MOST_ORIGINS = 3, 16
_WANTED_FORECASTS, _WANTED_ERRORS = 8, 100
_POOLED_ROWS, _POOLED_LINES = 200_000, 500  # which bound the time of a fit
_WILD = 15  # times its usual large change


def _is_lively(line: Line, horizon: int) -> bool:
    """Whether others can learn from it: it has not stopped, and no change of it dwarfs the rest."""
    changes = np.abs(np.diff(line.values))
    moves, (_, pauses) = np.sort(changes[changes > 0]), runs_of(changes == 0)
    if not len(moves) or not moves[-1] <= min(_WILD * moves[len(moves) * 9 // 10 - 1], 1e150):
        return False
    return bool(changes[-1]) or pauses[-1] <= min(
        max(2 * pauses[:-1].max(initial=0), 1), max(2 * line.season, horizon)
    )


def _pool_of(lines: Sequence[Line], scored: np.ndarray, horizon: int) -> tuple[np.ndarray, list[Line]]:
    """Which lines decide what is common to all, and an evenly spaced sample of those."""
    counts = scored & np.array([_is_lively(line, horizon) for line in lines])
    counts = counts if counts.any() else scored
    places = np.flatnonzero(counts)
    sample = [lines[at] for at in places[:: math.ceil(len(places) / _POOLED_LINES)].tolist()]
    return counts, sample[:: math.ceil(sum(len(line.values) for line in sample) / _POOLED_ROWS)]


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
        pool: tuple[np.ndarray, list[Line]] | None = None,
        workers: Workers | None = None,
        quiet: bool = True,
    ) -> None:
        self.lines, self.horizon, self.shifts, self._scored = lines, horizon, shifts, scored
        self._workers, self._quiet = workers or Workers(), quiet
        self._counts, self._sample = pool or _pool_of(lines, scored, horizon)
        self._works: dict[str, Work] = {}
        self._pooled = functools.cache(self._cut_sample)
        parts, blocks = {}, list(blocks_of(len(lines), 4 * Candidate.block))
        with self._bar("Surveying") as bar:
            tasks = ((block, (self._block(block), shifts, horizon)) for block in blocks)
            for block, parts[block] in self._workers.map(_tasks.measure, tasks):
                bar.update(len(block))
        *measures, surveys = zip(*(parts[block] for block in blocks), strict=True)
        self.labels, self.naive_errors, self.error_units = (
            np.concatenate(own, axis=1)[:-1] for own in measures
        )
        survey = [np.concatenate(own, axis=1) for own in zip(*surveys, strict=True)]
        self._surveys = [Survey(*own) for own in zip(*survey, strict=True)]  # at each origin, and at the end

    def suits(self, candidate: Candidate) -> bool:
        shifts = [*self.shifts[: candidate.learns], 0]
        return all(self._pooled(shift) and candidate.suits(self._pooled(shift)) for shift in shifts)

    def run(self, candidate: Candidate, deadline: float) -> Trial:
        """Raises `OutOfTime` as soon as it is clear that it cannot end by `deadline`, on `time.monotonic`."""
        self._works.pop(candidate.name, None)
        trials, dropped = self._run_together([candidate], deadline)
        if not trials:
            raise ArithmeticError(cause) if (cause := dropped[candidate.name]) else OutOfTime
        candidate.state = trials[0].candidate.state
        return trials[0]

    def _run_together(
        self, candidates: Sequence[Candidate], deadline: float, are_fitted: bool = False
    ) -> tuple[list[Trial], dict[str, str | None]]:
        """The trials, and what went wrong with the others: None if it was the time."""
        has_network = candidates[-1].learns or candidates[-1].is_pretrained
        on_accelerator = has_network and candidates[-1].runtime.device.type != "cpu"
        round_ = Round(candidates, self.shifts, Workers() if on_accelerator else self._workers, deadline)
        for one in candidates:
            size = len(self.lines), self.horizon
            sizes = (len(self.shifts), *size), (*size, 1 + len(GRID) * one.is_pretrained), size[:1]
            self._works.setdefault(one.name, Work(*(np.full(own, np.nan) for own in sizes)))
        with self._bar("Forecasting") as bar:
            if not are_fitted:
                round_.fit(self._pooled)
            round_.forecast(len(self.lines), self._block, self._works, bar.update)
        trials = []
        for name, fits in round_.fits.items():
            work = self._works[name]
            seconds = float(work.seconds.sum()) + round_.fitting_seconds[name]
            if np.isfinite(work.outlook).all(axis=(1, 2)).any():
                trials.append(Trial(fits[0], work.backtests, work.outlook[..., 0], seconds, work.outlook))
            else:
                round_.dropped[name] = "its forecast is not finite"
        return trials, round_.dropped

    def _block(self, places: range) -> Block:
        return Block([self.lines[at] for at in places], self._scored[places])

    def _cut_sample(self, shift: int) -> list[Line]:
        return list(Block(self._sample, np.ones(len(self._sample), bool)).cuts(shift).values())

    def _bar(self, title: str) -> tqdm:
        hidden = True if self._quiet else None
        return tqdm(
            desc=title,
            total=len(self.lines),
            unit=" series",
            disable=hidden,
            leave=False,
            delay=1,
            smoothing=0,
        )
