"""The pieces of work that a worker is given. Each takes all that it needs, and is told how long it has."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.autoforecast.candidates import Candidate, TargetSeries
from distdf.exp.autoforecast.candidates.series import naive_error
from distdf.exp.autoforecast.panel import Source, is_regular
from distdf.exp.processing.anomalies import SHIFT_ROWS, Kind
from distdf.exp.processing.history import Prepared, turned
from distdf.exp.processing.series_stats import SeriesStats

Block = Sequence[Source]


def cuts_of(block: Block, shift: int) -> dict[int, TargetSeries]:
    """By their places, the series that are forecast from `shift` rows before their ends."""
    return {at: source.at(shift) for at, source in enumerate(block) if source.was_live(shift)}


class Work(NamedTuple):
    """What one candidate has done on some series. It can be stored, and carried on."""

    backtests: np.ndarray  # [origins, series, horizon]
    forecast: np.ndarray  # [series, horizon, 1 + levels]
    seconds: np.ndarray  # [series], NaN until that series is done


class Measures(NamedTuple):
    """Each is [origins + 1, series, ...], the end last."""

    labels: np.ndarray  # [horizon]: the real rows, NaN where there are none
    naive_errors: np.ndarray  # [1]: MASE's divisor
    is_regular: np.ndarray  # whether it may count in what is common to all, by its rows until then
    is_surprise: np.ndarray  # [horizon]: whether the label is, or follows, an anomaly that the end shows
    surprise_share: np.ndarray  # of the labels of all origins that its rows could have had


def measure(block: Block, shifts: Sequence[int], horizon: int) -> tuple[np.ndarray, ...]:
    """The fields of `Measures`, then those of `SeriesStats`."""
    size, stats = (len(shifts) + 1, len(block)), []
    labels, naive_errors = np.full((*size, horizon), np.nan), np.full((*size, 1), np.nan)
    found = Measures(labels, naive_errors, np.zeros(size, bool), np.zeros(labels.shape, bool), np.zeros(size))
    blank = SeriesStats(*(np.full(np.shape(part), np.nan) for part in SeriesStats.of(np.ones(1), 1, horizon)))
    ends = cuts_of(block, 0)
    for stage, shift in enumerate([*shifts, 0]):
        own = [blank] * len(block)
        for at, cut in (cuts_of(block, shift) if shift else ends).items():
            history, then, now = block[at].history, cut.prepared, ends[at].prepared
            assert then and now
            origin = len(history.values) - shift
            real = history.values if then.bearing is None else turned(history.values, then.bearing)
            labels[stage, at, :shift] = np.where(history.observed[origin:], real[origin:], np.nan)[:horizon]
            naive_errors[stage, at] = naive_error(real[origin - len(cut.values) : origin], cut.season)
            found.is_regular[stage, at], own[at] = is_regular(cut, horizon), then.stats(cut.season)
            is_surprise, found.surprise_share[stage, at] = _surprises(now, len(now.values) - shift, horizon)
            found.is_surprise[stage, at] = is_surprise | (bool(then.total) != bool(now.total))
        stats.append(SeriesStats.stacked(own))
    return *found, *SeriesStats.stacked(stats)


def _surprises(now: Prepared, origin: int, horizon: int) -> tuple[np.ndarray, float]:
    """Which steps [horizon] after `origin` met a reset or a repaired anomaly, and the share that would.

    Spikes have no part in that share: they widen their own series' intervals, on their own side.
    """
    rows, resets = origin + np.arange(horizon), now.total.resets if now.total else np.empty(0)
    is_met, count = rows >= resets[resets >= origin].min(initial=len(now.values)), len(resets) * horizon / 2
    for one in now.repairs:
        if one.kind is Kind.SHIFT:
            is_met |= (rows >= one.first) & (origin < one.first + SHIFT_ROWS)
            count += horizon / 2
        else:
            is_met |= (rows >= one.first) & ((rows < one.stop) | (one.first + 1 < origin <= one.stop))
            count += 0 if one.kind is Kind.SPIKE else one.stop - one.first
    return is_met, count / len(now.values)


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
            forecasts = _forecast_block(fits[shift], list(by_place.values()))
            backtests[stage, list(by_place)] = forecasts[..., 0]
    return Work(backtests[:-1], forecasts, np.full(count, (time.monotonic() - started) / count))


def _forecast_block(candidate: Candidate, panel: Sequence[TargetSeries]) -> np.ndarray:
    """`candidate.forecast_with_quantiles` of the series without their events, in the file's own terms."""
    with np.errstate(all="ignore"):
        adjusted, factors, offsets = zip(*(series.without_events for series in panel), strict=True)
        made = candidate.forecast_with_quantiles(adjusted) * np.atleast_3d(factors) + np.atleast_3d(offsets)
    pairs = zip(panel, made, strict=True)
    return np.array([series.prepared.restore(own) if series.prepared else own for series, own in pairs])
