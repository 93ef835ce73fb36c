"""Each candidate's forecasts from several origins in the past, and from the end."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from distdf.exp.autoforecast import tasks
from distdf.exp.autoforecast.candidates import Candidate, TargetSeries
from distdf.exp.autoforecast.candidates.series import typical_length
from distdf.exp.autoforecast.panel import FEWEST_ROWS, Source, sample_at
from distdf.exp.autoforecast.scheduler import Round
from distdf.exp.autoforecast.tasks import Measures, Work
from distdf.exp.autoforecast.workers import Workers
from distdf.exp.processing.quantiles import GRID
from distdf.exp.processing.series_stats import SeriesStats
from distdf.exp.store.storage import read_tensors, write_tensors

_FEWEST_ORIGINS, _MOST_ORIGINS = 3, 16
_WANTED_FORECASTS, _WANTED_ERRORS = 8, 100
_MEASURED_AT_ONCE = 128


def plan_shifts(panel: Sequence[TargetSeries], horizon: int) -> list[int]:
    """How many rows before its end each origin lies, earliest first. Few series get more origins."""
    rows, season = typical_length(panel), panel[0].season
    wanted = max(_WANTED_FORECASTS / len(panel), _WANTED_ERRORS / (len(panel) * horizon))
    count = min(max(math.ceil(wanted), _FEWEST_ORIGINS), _MOST_ORIGINS)
    room = rows - max(rows // 2, 2 * season if rows >= 2 * season + horizon else 0, FEWEST_ROWS)
    if room < 1:
        return []
    farthest = min(room, max(min(count, 4) * horizon, horizon + count - 1))
    # With little room, later origins still show the first steps' errors.
    nearest = horizon if farthest >= horizon + count - 1 else max(1, farthest // 4)
    usual = np.linspace(nearest, farthest, count)
    # Errors depend on the place in the season, so origins move to the forecast's own where it is near.
    aligned = season * np.round(usual / season)
    is_near = (np.abs(aligned - usual) <= (farthest - nearest) / (count - 1) / 2) & (aligned > nearest)
    is_near[0] = False
    shifts = np.where(is_near & (aligned <= room), aligned, usual.round())
    earlier = np.arange(season, room + 1, season)[: count - 1]
    if len(earlier) and (shifts % season).all():
        others = count - 1 if len(earlier) == 1 else min(count - len(earlier), len(earlier))
        shifts = np.append(earlier, np.linspace(nearest, farthest, others).round())
    return sorted({int(shift) for shift in shifts}, reverse=True)


class Backtests:
    """Runs candidates on `panel` as it was `shifts` rows ago. `works` hold their forecasts, by name.

    `measures` and `stats` are of each origin and the end. `is_pooled` [origins + 1, series] marks the series
    that count in the common weights and intervals: those that `have_say` and were regular.
    """

    def __init__(
        self,
        panel: Sequence[Source],
        have_say: np.ndarray,
        shifts: Sequence[int],
        workers: Workers,
        quiet: bool = True,
    ) -> None:
        self.panel, self.horizon, self.shifts = panel, panel[0].history.horizon, shifts
        self._workers, self._quiet = workers, quiet
        self.works: dict[str, Work] = {}
        self.sample = functools.cache(functools.partial(sample_at, panel, have_say))
        parts, blocks = {}, self._blocks(_MEASURED_AT_ONCE)
        with self._progress("Measuring") as bar:
            arguments = ((block, (panel[block.start : block.stop], shifts, self.horizon)) for block in blocks)
            for block, part in workers.map(tasks.measure, arguments):
                parts[block] = part
                bar.update(len(block))
        fields = [np.concatenate(own, axis=1) for own in zip(*map(parts.__getitem__, blocks), strict=True)]
        self.measures = Measures(*fields[: len(Measures._fields)])
        self.labels, self.naive_errors = self.measures.labels[:-1], self.measures.naive_errors[:-1]
        self.stats = [SeriesStats(*own) for own in zip(*fields[len(Measures._fields) :], strict=True)]
        is_pooled = have_say & self.measures.is_regular
        self.is_pooled = np.where(is_pooled.any(axis=1, keepdims=True), is_pooled, have_say)

    def suits(self, candidate: Candidate) -> bool:
        shifts = [*self.shifts[:1], 0] if candidate.learns else [0]
        return all(self.sample(shift) and candidate.suits(self.sample(shift)) for shift in shifts)

    def run_together(
        self, candidates: Sequence[Candidate], deadline: float, are_fitted: bool = False
    ) -> tuple[list[Candidate], dict[str, str | None]]:
        """Those that finished, fitted on all rows; and why each other did not: None for the `deadline`."""
        round_ = Round(candidates, self.shifts, self._workers, deadline)
        size = len(self.panel), self.horizon
        for one in candidates:
            levels = len(GRID) if one.is_pretrained else 0
            shapes = (len(self.shifts), *size), (*size, 1 + levels), size[:1]
            self.works.setdefault(one.name, Work(*(np.full(shape, np.nan) for shape in shapes)))
        with self._progress("Forecasting") as bar:
            if not are_fitted:
                round_.fit(self.sample)
            blocks = self._blocks(min(one.block_for(self.sample(0)) for one in candidates))
            round_.forecast(blocks, self.panel, self.works, bar.update)
        for name in list(round_.fits):
            self.works[name].seconds[0] += round_.fitting_seconds[name]
            if not np.isfinite(self.works[name].forecast[..., 0]).all(axis=1).any():
                round_.drop(name, "its forecast is not finite")
        return [fits[0] for fits in round_.fits.values()], round_.dropped

    @contextlib.contextmanager
    def kept_in(self, path: Path, digests: Mapping[str, str]) -> Iterator[None]:
        """Carry on from the `works` that a run of the same `digests` left in `path`. Store them on Ctrl-C."""
        if path.exists():
            tensors, facts = read_tensors(path)
            for name in facts["candidates"] if facts["code"] == digests else ():
                self.works[name] = Work(*(tensors[f"{name}/{field}"].numpy() for field in Work._fields))
        try:
            yield
        except KeyboardInterrupt:
            tensors = {}
            for name, work in self.works.items():
                tensors |= {f"{name}/{field}": torch.from_numpy(own) for field, own in work._asdict().items()}
            write_tensors(path, tensors, candidates=list(self.works), code=digests)
            raise

    def _blocks(self, size: int) -> list[range]:
        """The series in blocks of `size`, whatever the number of workers, so that it changes no result."""
        return [range(len(self.panel))[first : first + size] for first in range(0, len(self.panel), size)]

    def _progress(self, title: str) -> tqdm:
        """It shows in a log too, as a round may take minutes."""
        return tqdm(None, title, len(self.panel), disable=self._quiet, leave=False, delay=5, mininterval=2)
