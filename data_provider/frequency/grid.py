"""A clock that ticks only at some times of each week, month or year: opening hours, weekdays, paydays."""

import calendar
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from distdf.data_provider.errors import counted
from distdf.data_provider.frequency.steps import FIRST_MONDAY, SECOND, blocks, in_zone_of, wall_clock

DAY_SECONDS = 86_400
_DAYS_IN = {"week": 7, "quarter": 91}


def weeks_of(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each local time's week, counted from `FIRST_MONDAY`, and its seconds since that week began."""
    return np.divmod((times - FIRST_MONDAY).astype("timedelta64[s]").astype(np.int64), 7 * DAY_SECONDS)


@dataclass(frozen=True)
class Grid:
    """`slots` are the local times that have a row, in seconds since the cycle began, rising.

    Weeks begin on Monday. Every month counts as 31 days, and a day past its end stands for its last.
    A quarter is thirteen weeks, counted from `FIRST_MONDAY`, and its slots are fiscal months.
    It counts and continues stamps as a `Step` does.
    """

    cycle: Literal["week", "month", "quarter", "year"]
    slots: tuple[int, ...]
    leaps: tuple[int, ...] = ()  # the ticks that a 53rd week of a fiscal year precedes

    def __str__(self) -> str:
        days = sorted({slot // DAY_SECONDS for slot in self.slots})
        if self.cycle == "quarter":
            return "1 fiscal month of 4 or 5 weeks"
        if self.cycle == "year":
            return f"1 month, only in {', '.join(calendar.month_abbr[day // 31 + 1] for day in days)}"
        if self.cycle == "month":
            return f"days {', '.join('last' if day == 30 else str(day + 1) for day in days)} of each month"
        names = "every day" if len(days) == 7 else ", ".join(calendar.day_abbr[day] for day in days)
        if len(days) == len(self.slots):
            return f"1 day, only on {names}"
        minutes = [slot % DAY_SECONDS // 60 for slot in self.slots]
        first, last = (f"{minute // 60:02}:{minute % 60:02}" for minute in (min(minutes), max(minutes)))
        return f"{counted(len(self.slots), 'time')} a week ({names}, {first} to {last})"

    @property
    def season(self) -> int:
        """The rows of a day where all open days are alike, else those of a week, or of a year."""
        if self.cycle != "week":
            return len(self.slots) * {"month": 12, "quarter": 4, "year": 1}[self.cycle]
        days, times = (len(set(part)) for part in np.divmod(self.slots, DAY_SECONDS))
        return times if times > 1 and days * times == len(self.slots) else len(self.slots)

    def count(self, stamps: pd.Index, origin: pd.Index) -> np.ndarray:
        counts = np.empty(len(stamps), np.int64)
        for block in blocks(len(stamps)):
            origins = origin[block] if len(origin) > 1 else origin
            counts[block] = self._nearest(stamps[block])[0] - self._nearest(origins)[0]
        return counts

    def after(
        self, stamps: pd.Index, rows: np.ndarray, ahead: np.ndarray, first_rows: np.ndarray | int = 0
    ) -> pd.Index:
        assert isinstance(stamps, pd.DatetimeIndex)
        ticks = self._nearest(stamps[rows])[0]
        # A later file may have had a 53rd week that the training file knew nothing of.
        delay = (
            wall_clock(stamps[rows]) - self._times(ticks)
            if self.cycle == "quarter"
            else np.timedelta64(0, "us")
        )
        return in_zone_of(stamps, self._times(ticks + ahead) + delay)

    def misses(self, stamps: pd.Index) -> np.ndarray:
        """The seconds between each stamp and its nearest slot."""
        return np.concatenate(
            [np.empty(0), *(self._nearest(stamps[block])[1] for block in blocks(len(stamps)))]
        )

    def holds(self, stamps: pd.Index) -> np.ndarray:
        """Which stamps belong to a slot, and not to a time when the clock rests."""
        spacing = np.diff(self._times(np.arange(len(self.slots) + 1))).min() / np.timedelta64(1, "s")
        return self.misses(stamps) < (min(spacing, DAY_SECONDS) if self.cycle == "week" else spacing) / 2

    def _times(self, ticks: np.ndarray) -> np.ndarray:
        """The local time of each tick, ticks being the slots of all cycles counted from 1970."""
        cycles, places = np.divmod(ticks, len(self.slots))
        days, seconds = np.divmod(np.array(self.slots, np.int64)[places], DAY_SECONDS)
        if self.cycle in _DAYS_IN:
            dates = FIRST_MONDAY + (
                _DAYS_IN[self.cycle] * cycles + days + 7 * np.searchsorted(self.leaps, ticks, "right")
            )
        else:
            months = (cycles * (12 if self.cycle == "year" else 1) + days // 31).astype("datetime64[M]")
            last = (months + 1).astype("datetime64[D]") - 1
            dates = np.minimum(months.astype("datetime64[D]") + days % 31, last)
        return dates + (seconds * SECOND).astype("timedelta64[us]")

    def _nearest(self, stamps: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """Each stamp's nearest tick, and the seconds between them."""
        codes, local = pd.factorize(wall_clock(stamps))
        days = local.astype("datetime64[D]")
        seconds = (local - days) / np.timedelta64(1, "s")
        if self.cycle in _DAYS_IN:
            leaps = np.searchsorted(self._times(np.array(self.leaps, np.int64)), local, "right")
            cycles, day = np.divmod((days - FIRST_MONDAY).astype(np.int64) - 7 * leaps, _DAYS_IN[self.cycle])
        else:
            months = local.astype("datetime64[M]")
            cycles, month = np.divmod(months.astype(np.int64), 12 if self.cycle == "year" else 1)
            day = 31 * month + (days - months).astype(np.int64)
        later = cycles * len(self.slots) + np.searchsorted(self.slots, day * DAY_SECONDS + seconds)
        behind, ahead = (np.abs(self._times(ticks) - local) for ticks in (later - 1, later))
        return (later - (behind < ahead))[codes], (np.minimum(behind, ahead) / np.timedelta64(1, "s"))[codes]
