"""Fiscal months of whole weeks: four, four and five in each quarter, and a 53rd week every few years."""

import numpy as np
import pandas as pd

from distdf.data_provider.frequency.grid import DAY_SECONDS, Grid
from distdf.data_provider.frequency.steps import FIRST_MONDAY, wall_clock


def fiscal_months(stamps: pd.Index) -> Grid | None:
    if not isinstance(stamps, pd.DatetimeIndex) or stamps[:2_000].day_of_week.nunique() > 1:
        return None
    times = np.sort(pd.unique(wall_clock(stamps)))
    seconds = (times - FIRST_MONDAY).astype("timedelta64[s]").astype(np.int64)
    weeks, rest = np.divmod(seconds, 7 * DAY_SECONDS)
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
