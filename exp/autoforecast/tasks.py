"""The pieces of work that a worker is given. Each takes all that it needs, and is told how long it has."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.autoforecast.candidates import Candidate, TargetSeries
from distdf.exp.autoforecast.panel import forecast_block
from distdf.exp.processing.series_stats import SeriesStats

FEWEST_ROWS = 2
Block = Sequence[TargetSeries]


def cuts_of(panel: Sequence[TargetSeries], shift: int) -> dict[int, TargetSeries]:
    """By their places, the series as they were `shift` rows ago, if they had begun and have not ended."""
    return {
        at: series.cut(shift) if shift else series
        for at, series in enumerate(panel)
        if not shift or (not series.has_ended and len(series.values) >= shift + FEWEST_ROWS)
    }


class Work(NamedTuple):
    """What one candidate has done on some series. It can be stored, and carried on."""

    backtests: np.ndarray  # [origins, series, horizon]
    forecast: np.ndarray  # [series, horizon, 1 + levels]
    seconds: np.ndarray  # [series], NaN until that series is done


def measure(block: Block, shifts: Sequence[int], horizon: int) -> tuple[np.ndarray, ...]:
    """Labels, naive errors and the fields of `SeriesStats`: [origins + 1, series, ...], the end last."""
    size, stats = (len(shifts) + 1, len(block)), []
    labels, naive_errors = np.full((*size, horizon), np.nan), np.full((*size, 1), np.nan)
    blank = SeriesStats(*(np.full(np.shape(part), np.nan) for part in SeriesStats.of(np.ones(1), 1, horizon)))
    for stage, shift in enumerate([*shifts, 0]):
        own = [blank] * len(block)
        for at, cut in cuts_of(block, shift).items():
            labels[stage, at, :shift] = block[at].as_observed[len(cut.values) :][:horizon]
            naive_errors[stage, at] = cut.naive_error
            own[at] = SeriesStats.of(cut.values, cut.season, horizon, cut.observed)
        stats.append(SeriesStats.stacked(own))
    return labels, naive_errors, *SeriesStats.stacked(stats)


def fit(candidate: Candidate, panel: Sequence[TargetSeries]) -> tuple[Candidate | str, float]:
    """A fitted copy or what went wrong, and the seconds."""
    started, fitted = time.monotonic(), copy.copy(candidate)
    try:
        with np.errstate(all="ignore"):
            fitted.fit([series.without_events[0] for series in panel])
    except Exception as error:  # whatever a library raises, the others still give a forecast
        return f"{type(error).__name__}: {error}", 0.0
    return fitted, time.monotonic() - started


def forecast(
    block: Block, shifts: Sequence[int], fits: Mapping[str, Mapping[int, Candidate]], seconds: float
) -> dict[str, Work | str | None]:
    """For each candidate, whose `fits` go by shift: its work, what went wrong, or None if time ran out."""
    deadline, parts = time.monotonic() + seconds, dict[str, Work | str | None]()
    cuts = {shift: cuts_of(block, shift) for shift in (*shifts, 0)}
    for name, own in fits.items():
        try:
            parts[name] = _work(own, cuts, math.inf if own[0].is_baseline else deadline)
        except Exception as error:
            if own[0].is_baseline:
                raise
            parts[name] = f"{type(error).__name__}: {error}"
    return parts


def _work(fits: Mapping[int, Candidate], cuts: Mapping[int, dict], deadline: float) -> Work | None:
    started, count = time.monotonic(), len(cuts[0])
    backtests = np.full((len(cuts), count, fits[0].horizon), np.nan)
    for stage, (shift, by_place) in enumerate(cuts.items()):
        if time.monotonic() > deadline:
            return None
        if shift in fits and by_place:
            forecasts = forecast_block(fits[shift], list(by_place.values()))
            backtests[stage, list(by_place)] = forecasts[..., 0]
    return Work(backtests[:-1], forecasts, np.full(count, (time.monotonic() - started) / count))
