"""Each candidate's forecasts from several origins in the past, and from the end."""

import functools
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from distdf.exp.autoforecast import tasks
from distdf.exp.autoforecast.candidates import Candidate, TargetSeries
from distdf.exp.autoforecast.candidates.series import typical_length
from distdf.exp.autoforecast.panel import blocks_of
from distdf.exp.autoforecast.scheduler import Round
from distdf.exp.autoforecast.shared_sample import SharedSample
from distdf.exp.autoforecast.tasks import FEWEST_ROWS, Work
from distdf.exp.autoforecast.workers import Workers
from distdf.exp.processing.quantiles import GRID
from distdf.exp.processing.series_stats import SeriesStats

_FEWEST_ORIGINS, _MOST_ORIGINS = 3, 16
_WANTED_FORECASTS, _WANTED_ERRORS = 8, 100
_MEASURED_AT_ONCE = 128
_LINE_IN_A_LOG = "{desc}: {n:,} of {total:,} series.\n"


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
    return sorted({int(shift) for shift in np.linspace(nearest, farthest, count).round()}, reverse=True)


class Backtests:
    """Runs candidates on `panel` as it was `shifts` rows ago.

    `labels` [origins, series, horizon] are NaN where there are none; `naive_errors` are MASE's divisors.
    `works` hold each candidate's forecasts by its name.
    """

    def __init__(
        self,
        panel: Sequence[TargetSeries],
        horizon: int,
        shifts: Sequence[int],
        workers: Workers,
        shared: SharedSample | None = None,
        quiet: bool = True,
    ) -> None:
        self.panel, self.horizon, self.shifts = panel, horizon, shifts
        self._workers, self._quiet = workers, quiet
        self.shared = shared or SharedSample.of(panel, horizon)
        self.works: dict[str, Work] = {}
        self._pooled = functools.cache(self._cut_sample)
        parts, blocks = {}, blocks_of(len(panel), _MEASURED_AT_ONCE)
        with self._progress("Measuring") as bar:
            arguments = ((block, (panel[block.start : block.stop], shifts, horizon)) for block in blocks)
            for block, part in workers.map(tasks.measure, arguments):
                parts[block] = part
                bar.update(len(block))
        by_field = zip(*(parts[block] for block in blocks), strict=True)
        labels, naive_errors, *stats = (np.concatenate(own, axis=1) for own in by_field)
        self.labels, self.naive_errors = labels[:-1], naive_errors[:-1]
        self.stats = [SeriesStats(*own) for own in zip(*stats, strict=True)]  # at each origin, and the end

    def suits(self, candidate: Candidate) -> bool:
        shifts = [*self.shifts[:1], 0] if candidate.learns else [0]
        return all(self._pooled(shift) and candidate.suits(self._pooled(shift)) for shift in shifts)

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
                round_.fit(self._pooled)
            blocks = blocks_of(len(self.panel), min(one.block_for(self.shared.sample) for one in candidates))
            round_.forecast(blocks, self.panel, self.works, bar.update)
        for name in list(round_.fits):
            self.works[name].seconds[0] += round_.fitting_seconds[name]
            if not np.isfinite(self.works[name].forecast).all(axis=(1, 2)).any():
                round_.drop(name, "its forecast is not finite")
        return [fits[0] for fits in round_.fits.values()], round_.dropped

    def _progress(self, title: str) -> tqdm:
        """Of the series: a bar on a terminal, and a line now and then in a log."""
        in_a_log: dict[str, Any] = {"delay": 5, "mininterval": 5, "bar_format": _LINE_IN_A_LOG}
        form = {"delay": 1, "unit": " series", "smoothing": 0} if sys.stderr.isatty() else in_a_log
        return tqdm(desc=title, total=len(self.panel), disable=self._quiet, leave=False, **form)

    def _cut_sample(self, shift: int) -> list[TargetSeries]:
        return list(tasks.cuts_of(self.shared.sample, shift).values())
