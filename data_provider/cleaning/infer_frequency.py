"""Learning a file's clock from its stamps: the step, and the times at which it rests."""

import numpy as np
import pandas as pd

from distdf.data_provider.frequency.grid import DAY_SECONDS, Grid, weeks_of
from distdf.data_provider.frequency.steps import DAY, HOUR, MINUTE, SECOND, Step, infer_step, wall_clock

RARE_SHARE = 0.02  # of the rows may lie outside the usual hours
RECENT_WEEKS = 4  # without a row at a time of the week, and the hours have changed


def learn_step(stamps: pd.Index, continues: np.ndarray) -> Step | None:
    """The usual distance between rows; or, where most rows are absent, the one that all distances share."""
    step = infer_step(stamps, continues)
    if step is None or step.unit == "B" or (step.unit == "number" and stamps.dtype.kind != "i"):
        return step
    unit = Step(1, step.unit)
    distances = unit.count(stamps[1:], stamps[:-1])[continues]
    distances = distances[distances > 0]
    if (distances == step.size).all():
        return step
    if step.unit == "D" and 28 <= step.size <= 35 and (distances % step.size != 0).mean() > 0.2:
        months = Step(1, "MS").count(stamps[1:], stamps[:-1])[continues]
        if (months == 1).mean() > 0.9:  # such as each month's first Friday
            return Step(1, "MS")
    excess = distances % step.size
    if (np.minimum(excess, step.size - excess) <= step.size / 4).mean() > 0.9:
        return step
    shared = int(np.gcd.reduce(distances))
    is_coarse = step.unit != "us" or shared >= MINUTE
    return Step(shared, step.unit) if is_coarse and step.size <= 20 * shared else step


def learn_grid(stamps: pd.Index, continues: np.ndarray, step: Step) -> Grid | None:
    """The grid that explains the distances between rows clearly better than `step` does, if any."""
    if not isinstance(stamps, pd.DatetimeIndex) or step.length < MINUTE:
        return None

    def advances(clock: Step | Grid) -> np.ndarray:
        return clock.count(stamps[1:], stamps[:-1])[continues]

    times = np.sort(pd.unique(wall_clock(stamps)))
    is_sparse = step.unit == "D" and (np.diff(times) >= np.timedelta64(2, "D")).all()
    if is_sparse and (grid := _days_of_month(times)) and (advances(grid) == 1).mean() > 0.7:
        return grid
    if step.unit == "us" and step.size > HOUR:
        # Readings at 7, 13 and 21 o'clock are each about a step apart, but only a grid dates them.
        is_inexact = advances(Step(1, "us")) % step.size != 0
        if is_inexact.mean() > 0.1 and (grid := _times_of_week(times)) and (advances(grid) == 1).mean() > 0.9:
            return grid
    if not (irregular := int((advances(step) != 1).sum())):
        return None
    if step.is_monthly:
        grids = [_months_of_year(times, step)] if step.size == 1 else []
    else:
        grids = [_times_of_week(times), _times_of_week(_steadied(times, step))]
    series = np.append(0, ~continues).cumsum()
    return next((grid for grid in grids if grid and _jumps(grid, stamps, series) < 0.9 * irregular), None)


def _jumps(grid: Grid, stamps: pd.Index, series: np.ndarray) -> int:
    """How often the rows on the grid do not follow each other."""
    is_held = grid.holds(stamps)
    stamps, series = stamps[is_held], series[is_held]
    return int(((grid.count(stamps[1:], stamps[:-1]) != 1) & (series[1:] == series[:-1])).sum())


def _usual_time_of_day(times: np.ndarray) -> int:
    return int(np.quantile((times - times.astype("datetime64[D]")).view(np.int64), 0.5, method="lower"))


def _steadied(times: np.ndarray, step: Step) -> np.ndarray:
    """The times of a clock that jitters, as they were meant."""
    if step.unit != "us":
        return np.unique(times.astype("datetime64[D]")) + np.timedelta64(_usual_time_of_day(times), "us")
    size = min(int(step.size), HOUR)
    return np.unique((times.view(np.int64) + size // 2) // size * size).astype("datetime64[us]")


def _times_of_week(times: np.ndarray) -> Grid | None:
    weeks, slots = weeks_of(times)
    seconds, hours = 7 * DAY_SECONDS * weeks + slots, np.unique(slots % DAY_SECONDS)
    if len(hours) > 1440 or len(np.unique(seconds // DAY_SECONDS)) < 3:
        return None
    candidates = (DAY_SECONDS * np.arange(7)[:, None] + hours).ravel()
    places = np.asarray(candidates.searchsorted(slots))
    seen, chances, is_closed = _attendance(weeks, places, len(candidates))
    # A file of a week or two shows a closed day only as a whole.
    day_seen, day_chances = seen.reshape(7, -1).sum(axis=1), chances.reshape(7, -1).min(axis=1)
    presence = seen[seen > 0].sum() / chances[seen > 0].sum()
    if presence > 0.9:
        is_closed |= np.repeat((day_seen == 0) & (day_chances >= [2, 2, 2, 2, 2, 1, 1]), len(hours))
    recent = np.bincount(places[seconds > seconds[-1] - RECENT_WEEKS * 7 * DAY_SECONDS], minlength=len(seen))
    if recent[recent > 0].mean() > 0.95 * RECENT_WEEKS:  # else rows may be absent by chance
        is_closed |= recent == 0
    if is_closed.all() or seen[~is_closed].sum() < 0.6 * chances[~is_closed].sum():
        return None
    return Grid("week", tuple(candidates[~is_closed].tolist()))


def _attendance(cycles: np.ndarray, places: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """How often each place of a cycle had a row, how often it could have, and whether it is closed."""
    seen, every = np.bincount(places, minlength=size), np.arange(size)
    chances = len(np.unique(cycles)) - (every < places[0]) - (every > places[-1])
    presence = seen[seen > 0].sum() / chances[seen > 0].sum()
    # Absent by chance every time: that must be unlikely for any place at all.
    is_evident = (chances >= 3) & (size * (1 - presence) ** chances < 0.01)
    is_new = np.bincount(places[cycles >= cycles[-1] - 2], minlength=size) >= 2
    is_rare = (seen <= chances / 10) & ~is_new
    is_closed = is_rare if seen[is_rare].sum() <= RARE_SHARE * len(places) else seen == 0
    return seen, chances, is_closed & is_evident


def _months_of_year(times: np.ndarray, step: Step) -> Grid | None:
    months = times.astype("datetime64[M]")
    years, places = np.divmod(np.unique(months).astype(np.int64), 12)
    is_closed = _attendance(years, places, 12)[2]
    day = 30 if step.unit in ("ME", "BME") else int(np.median((times - months).view(np.int64) // DAY))
    slots = (31 * np.flatnonzero(~is_closed) + day) * DAY_SECONDS + _usual_time_of_day(times) // SECOND
    return Grid("year", tuple(slots.tolist())) if is_closed.any() else None


def _days_of_month(times: np.ndarray) -> Grid | None:
    """Two to four days of each month, which weekends may move a little."""
    dates = pd.DatetimeIndex(times)
    distances = np.diff(times.astype("datetime64[D]")).astype(np.int64)
    if len(times) < 5 or (distances % 7 == 0).mean() > 0.95 or (distances == distances[0]).all():
        return None
    months = np.unique(times.astype("datetime64[M]"), return_counts=True)[1]
    if not 2 <= (count := int(np.ceil(np.median(months)))) <= 4:
        return None
    grids, time = [], _usual_time_of_day(times) // SECOND
    for days in (np.where(dates.is_month_end, 31, dates.day), dates.day):
        usual = np.sort(np.argsort(-np.bincount(days - 1, minlength=31), kind="stable")[:count])
        grids.append(Grid("month", tuple((usual * DAY_SECONDS + time).tolist())))
    grid = min(grids, key=lambda grid: grid.misses(dates).sum())
    misses = grid.misses(dates) / DAY_SECONDS
    return grid if (misses < 0.5).mean() > 0.6 and (misses < 3.5).mean() > 1 - RARE_SHARE else None


def fiscal_months(stamps: pd.Index) -> Grid | None:
    """Months of whole weeks: four, four and five in each quarter, and a 53rd week every few years."""
    if not isinstance(stamps, pd.DatetimeIndex) or stamps[:2_000].day_of_week.nunique() > 1:
        return None
    times = np.sort(pd.unique(wall_clock(stamps)))
    weeks, rest = weeks_of(times)
    distances = np.diff(weeks)
    if len(times) < 7 or np.ptp(rest) or np.isin(distances, (4, 5)).mean() < 0.8 or distances.min() < 4:
        return None
    dates = pd.DatetimeIndex(times)
    if any(np.ptp(days // 7) == 0 for days in (dates.day - 1, dates.days_in_month - dates.day)):
        return None  # such as each month's first Friday
    months = np.append(0, np.round(distances * 3 / 13).cumsum()).astype(np.int64)
    for lengths in ((4, 4), (4, 5), (5, 4)):
        offsets = np.cumsum([0, *lengths])
        extra = np.diff(weeks - 13 * (months // 3) - offsets[months % 3])
        leaps = months[1:][extra != 0]
        if np.isin(extra, (0, 1)).all() and (np.diff(leaps) >= 48).all():
            quarters, slots = np.divmod(weeks[0] + offsets, 13)
            first = 3 * quarters[0] + (slots < slots[0]).sum()
            slots = np.sort(slots) * 7 * DAY_SECONDS + rest[0]
            return Grid("quarter", tuple(slots.tolist()), tuple((first + leaps).tolist()))
    return None
