"""A running total that restarts, such as a meter or sales for the month to date, and its increments."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distdf.exp.processing.repair import filled
from distdf.exp.processing.series_stats import SeriesStats

_RISES_A_FALL, _FEWEST_RISES = 2.5, 8  # a year to date, by quarters, rises three times for each fall
_FIRST_INCREMENTS = 2  # a total restarts at no more than so many of its largest increments,
_RISES_A_RARE_FALL = 50  # unless it falls as rarely as a meter is exchanged
_RISES_A_REFUND = 6  # a total that restarts on a schedule may also fall a little, this rarely
_LEAST_SEEN = 0.75  # of a schedule's restarts and of the falls: gaps and refunds spoil the rest


class RunningTotal(NamedTuple):
    last: float
    restarts: np.ndarray  # [horizon]: whether it counts from 0 again at that step
    resets: np.ndarray  # the increments' rows at which it restarted off any schedule

    def accumulate(self, increments: np.ndarray) -> np.ndarray:
        """The total [horizon] that these increments give."""
        return _summed(np.maximum(increments, 0), self.last, self.restarts)

    def stats(self, of_increments: SeriesStats) -> SeriesStats:
        """The total's. Its errors add up as those of a random walk, and start anew with it."""
        own, steps = of_increments, len(self.restarts)
        return own._replace(
            low=np.zeros(()),
            high=self.last + steps * own.high,
            reach=steps * own.reach,
            unit=np.sqrt(_summed(np.square(own.unit), 0, self.restarts)),
            fixed=np.nan * own.fixed,
            skew=np.zeros(()),
            demand=np.nan * own.demand,
            trailing_zeros=np.zeros(()),
        )


def _summed(values: np.ndarray, start: float, restarts: np.ndarray) -> np.ndarray:
    first, *later = np.split(values, np.flatnonzero(restarts))
    return np.concatenate([start + first.cumsum(), *(own.cumsum() for own in later)])


def increments_of(
    values: np.ndarray, observed: np.ndarray, times: np.ndarray | None, horizon: int, season: int
) -> tuple[RunningTotal, np.ndarray, np.ndarray] | None:
    """If `values` hardly fall but to restart: the total, its increments [rows - 1], and which are known."""
    increments, is_known = np.diff(values), observed[1:] & observed[:-1]
    is_lower, rises = is_known & (increments < 0), increments[is_known & (increments > 0)]
    falls = is_lower & (values[1:] <= values[:-1] / 2)
    refunds = np.count_nonzero(is_lower & ~falls)
    fewest = max(_RISES_A_FALL * falls.sum(), _RISES_A_REFUND * refunds, _FEWEST_RISES)
    # A first fall in the last row may as well be an unfinished period.
    if not falls[:-1].any() or len(rises) < fewest or values.min() < -rises.max():
        return None
    after = values[1:][falls]
    is_small = after <= _FIRST_INCREMENTS * np.quantile(rises, 0.95)
    # The way back from a spike is no restart: it ends above the row before the spike.
    is_back = after >= np.r_[values[0], values[:-2]][falls]
    if is_back.all() or not (is_small.all() or len(rises) >= _RISES_A_RARE_FALL * len(after)):
        return None
    restarts = np.zeros(len(falls) + horizon, bool)
    for planned in _schedules(np.flatnonzero(falls) + 1, len(values) + horizon, times):
        past = planned[: len(falls)]
        if past[falls].mean() >= _LEAST_SEEN and falls[past & is_known].mean() >= _LEAST_SEEN:
            restarts = planned
            increments, falls = np.where(past, values[1:], increments), falls & ~past
            break
    if not restarts.any() and len(rises) < _RISES_A_RARE_FALL * refunds:
        return None
    increments, seen = filled(increments, falls | ~is_known, season), np.flatnonzero(observed)[-1]
    # Where the latest rows are missing, it has gone on counting.
    last = np.append(values[seen], _summed(increments[seen:], values[seen], restarts[seen : len(falls)]))[-1]
    return RunningTotal(last, restarts[len(falls) :], np.flatnonzero(falls)), increments, is_known & ~falls


def _schedules(falls: np.ndarray, rows: int, times: np.ndarray | None) -> Iterator[np.ndarray]:
    """[rows - 1] for each rule that may lie behind the rows that are `falls`: which rows start a period."""
    if times is not None:
        for unit in "D", "W", "M", "3M", "Y":
            # A period may begin anywhere, as a billing month does, once two falls agree on where.
            late = times[falls[-1]] - times[falls[-1]].astype(f"M8[{unit}]")
            for offset in (0 * late, late)[: len(falls)]:
                yield np.diff((times - offset).astype(f"M8[{unit}]").view(np.int64)) > 0
    if len(falls) > 2:
        yield (np.arange(1, rows) - falls[-1]) % np.diff(falls).min() == 0
