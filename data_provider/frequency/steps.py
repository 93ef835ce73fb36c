"""The step between rows: inferring it, counting in it, and continuing past the last row."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, counted

SECOND = 10**6  # dates are kept in microseconds
MINUTE, HOUR, DAY = 60 * SECOND, 3_600 * SECOND, 86_400 * SECOND
BLOCK_ROWS = 1 << 18
FIRST_MONDAY = np.datetime64("1970-01-05")

Unit = Literal["number", "us", "D", "B", "MS", "ME", "BMS", "BME"]
_MONTHLY: tuple[Unit, ...] = ("MS", "ME", "BMS", "BME")
_SPELLINGS: dict[str, tuple[int, Unit]] = {
    "": (1, "number"),
    "s|secs?|seconds?": (SECOND, "us"),
    "t|mins?|minutes?|minutely": (MINUTE, "us"),
    "h|hours?|hourly": (HOUR, "us"),
    "d|days?|daily": (1, "D"),
    "b": (1, "B"),
    "w|w-mon|weeks?|weekly": (7, "D"),
    "m|ms|months?|monthly": (1, "MS"),
    "me": (1, "ME"),
    "q|qs|quarters?|quarterly": (3, "MS"),
    "qe": (3, "ME"),
    "[ya]e": (12, "ME"),
    "[ya]s?|years?|yearly": (12, "MS"),
}


@dataclass(frozen=True)
class Step:
    """`size` units: of a counter ("number"), of elapsed time ("us"), or of the local calendar.

    Calendar units have their pandas names, except that "MS" stands for any fixed day of the month.
    """

    size: float
    unit: Unit

    def __str__(self) -> str:
        if self.unit == "number":
            return f"{self.size:g}"
        size = int(self.size)
        if self.unit == "us":
            lengths = {"h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1_000, "µs": 1}
            return next(f"{size // length} {name}" for name, length in lengths.items() if size % length == 0)
        if self.unit == "B":
            return counted(size, "business day")
        if self.unit == "D":
            return counted(size // 7, "week") if size % 7 == 0 else counted(size, "day")
        return counted(size // 12, "year") if size % 12 == 0 else counted(size, "month")

    @property
    def is_monthly(self) -> bool:
        return self.unit in _MONTHLY

    @property
    def length(self) -> float:
        """Roughly, in microseconds or in the counter's units."""
        return self.size * (30.44 * DAY if self.is_monthly else DAY if self.unit in ("D", "B") else 1)

    @property
    def freq(self) -> str | None:
        """The letter of the calendar marks that suit this step."""
        if self.unit == "number":
            return None
        if self.unit == "us":
            return "s" if self.size < MINUTE else "t" if self.size < HOUR else "h"
        if self.is_monthly:
            return "m" if self.size < 12 else "y"
        return "w" if self.unit == "D" and self.size % 7 == 0 else "d"

    @property
    def season(self) -> int:
        """Steps in the natural cycle (a day, a week or a year; less for very short steps), or 1."""
        if self.unit == "us":
            cycle = DAY if self.size >= MINUTE else HOUR if self.size >= 5 * SECOND else MINUTE
            cycle = cycle if self.size >= SECOND else SECOND
        elif self.unit == "D":
            cycle = 7 if self.size < 7 else 364
        else:
            cycle = {"number": 0, "B": 5}.get(self.unit, 12)
        return int(cycle // self.size) if cycle and cycle % self.size == 0 else 1

    def count(self, stamps: pd.Index, origin: pd.Index) -> np.ndarray:
        """The nearest whole number of steps from `origin` (one stamp, or one for each) to each stamp."""
        counts = np.empty(len(stamps), np.int64)
        for block in blocks(len(stamps)):
            elapsed = _ticks(stamps[block], self.unit) - _ticks(
                origin[block] if len(origin) > 1 else origin, self.unit
            )
            counts[block] = np.floor(elapsed / self.size + 0.5)
        return counts

    def after(
        self, stamps: pd.Index, rows: np.ndarray, ahead: np.ndarray, first_rows: np.ndarray | int = 0
    ) -> pd.Index:
        """The stamp `ahead` steps after each of `rows`, whose series begin at `first_rows`."""
        ahead = np.asarray(ahead, np.int64)  # before NumPy 2, Windows counts in 32 bits
        if not isinstance(stamps, pd.DatetimeIndex):
            whole = stamps.dtype.kind == "i" and self.size == int(self.size)
            return pd.Index(stamps.to_numpy()[rows] + ahead * (int(self.size) if whole else self.size))
        ahead = ahead * int(self.size)
        if self.unit == "us":
            return stamps[rows] + pd.TimedeltaIndex(ahead.astype("timedelta64[us]"))
        local = wall_clock(stamps[rows])
        today = local.astype("datetime64[D]")
        if self.unit == "D":
            days = today + ahead
        elif self.unit == "B":
            days = np.busday_offset(today, ahead, roll="backward")
        else:
            # February shortens a 30th to a 28th, so the day is the largest of the recent ones.
            day = np.max([stamps[np.maximum(rows - back, first_rows)].day for back in range(3)], axis=0)
            days = self._days_in(today.astype("datetime64[M]") + ahead, day)
        return in_zone_of(stamps, days + (local - today))

    def floor(self, stamps: pd.Index, origin: pd.Index | None = None) -> pd.Index:
        """The stamp of the step that each of `stamps` lies in. Weeks begin on `origin`'s day, or Monday."""
        if not isinstance(stamps, pd.DatetimeIndex):
            whole = stamps.dtype.kind == "i" and self.size == int(self.size)
            steps = np.floor(stamps.to_numpy() / self.size + 1e-9)
            return pd.Index((steps * self.size).astype(np.int64 if whole else float))
        size, local = int(self.size), wall_clock(stamps)
        if self.unit == "us":
            excess = (local.view(np.int64) % size).astype("timedelta64[us]")
            # An hour that the clocks repeat stays two hours.
            return stamps - pd.TimedeltaIndex(excess) if size <= HOUR else in_zone_of(stamps, local - excess)
        days = local.astype("datetime64[D]")
        if self.unit == "B":
            days = np.busday_offset(days, 0, roll="backward")
        elif self.unit == "D":
            first = FIRST_MONDAY if origin is None else wall_clock(origin).astype("datetime64[D]")
            days = days - (days - first).astype(np.int64) % size
        else:
            months = days.astype("datetime64[M]")
            last_of_step = size - 1 if self.unit in ("ME", "BME") else 0
            days = self._days_in(months - months.astype(np.int64) % size + last_of_step, 1)
        return in_zone_of(stamps, days)

    def _days_in(self, months: np.ndarray, day: int | np.ndarray) -> np.ndarray:
        first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
        if self.unit == "BMS":
            return np.busday_offset(first, 0, roll="forward")
        if self.unit == "BME":
            return np.busday_offset(last, 0, roll="backward")
        return last if self.unit == "ME" else np.minimum(first + (day - 1), last)


def parse_step(text: str, flag: str = "--step") -> Step:
    """The step that a flag spells, as pandas would or in words: 15min, h, 2 weeks, MS."""
    match = re.fullmatch(r"(\d+\.?\d*)?\s*([A-Za-z-]*)", text.strip())
    if match and match[0] and (count := float(match[1] or 1)):
        if match[2] == "ms":
            return Step(round(count * 1_000), "us")
        for spellings, (size, unit) in _SPELLINGS.items():
            if re.fullmatch(spellings, match[2].lower()) and (unit == "number" or count * size % 1 == 0):
                if unit == "us" and count * size % DAY == 0:
                    return Step(round(count * size / DAY), "D")
                return Step(count if unit == "number" else round(count * size), unit)
    raise DataError(f"{flag} {text!r} is no step. It takes 30s, 15min, h, D, B, W, MS, QS, YS and the like.")


def blocks(rows: int) -> list[slice]:
    """Slices that are short enough for what is computed on each to take little memory."""
    return [slice(first, first + BLOCK_ROWS) for first in range(0, rows, BLOCK_ROWS)]


def wall_clock(stamps: pd.Index) -> np.ndarray:
    """datetime64[us], as the local clock read."""
    assert isinstance(stamps, pd.DatetimeIndex)
    return (stamps.tz_localize(None) if stamps.tz else stamps).to_numpy("datetime64[us]")


def in_zone_of(stamps: pd.DatetimeIndex, local: np.ndarray) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(local.astype("datetime64[us]"))
    return dates.tz_localize(stamps.tz, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward")


def _ticks(stamps: pd.Index, unit: Unit) -> np.ndarray:
    if not isinstance(stamps, pd.DatetimeIndex):
        return stamps.to_numpy()
    if unit == "us":
        return stamps.to_numpy("datetime64[us]").view(np.int64)
    if unit == "D":
        return wall_clock(stamps).view(np.int64) // DAY
    days = wall_clock(stamps).astype("datetime64[D]")
    if unit == "B":
        return np.busday_count(FIRST_MONDAY, days)
    return days.astype("datetime64[M]").astype(np.int64)


def infer_step(stamps: pd.Index, continues: np.ndarray) -> Step | None:
    """The usual distance between rows, or None when no two stamps differ.

    `continues[i]` says that rows i and i + 1 belong to the same series.
    """

    def usual(unit: Unit) -> float:
        distances = np.diff(_ticks(stamps, unit))[continues]
        return _usual_distance(distances[distances > 0])

    if not isinstance(stamps, pd.DatetimeIndex):
        size = usual("number")
        return Step(float(f"{size:.9g}"), "number") if size else None
    elapsed = usual("us")
    if elapsed < 23 * HOUR or (elapsed < 7 * DAY and HOUR < elapsed % DAY < 23 * HOUR):
        return Step(round(elapsed), "us") if elapsed else None
    if elapsed >= 28 * DAY - HOUR and (unit := _monthly_unit(stamps)):
        return Step(round(usual(unit)), unit)
    days = round(usual("D"))
    weekdays = stamps.day_of_week
    skips_weekends = (np.diff(weekdays)[continues] < 0).any() and weekdays.max() < 5
    return Step(1, "B") if days == 1 and skips_weekends else Step(days, "D")


def _usual_distance(distances: np.ndarray) -> float:
    """The commonest distance; for a clock that jitters, the roundest number near the median."""
    if not len(distances):
        return 0
    median = float(np.quantile(distances, 0.5, method="lower"))
    near = distances[np.abs(distances - median) <= 0.25 * median]
    if len(near) < 0.6 * len(distances):
        sizes, counts = np.unique(distances, return_counts=True)
        return float(sizes[counts.argmax()]) if counts.max() > 0.2 * len(distances) else median
    if (near == median).mean() > 0.9 or median >= DAY:
        return median
    mean, doubt = float(near.mean()), 3 * float(near.std()) / len(near) ** 0.5
    grains = (HOUR, MINUTE, *(10.0**power for power in range(6, -10, -1)))
    rounded = (round(mean / grain) * grain for grain in grains)
    return next((size for size in rounded if size and abs(size - mean) <= doubt), mean)


def _monthly_unit(stamps: pd.DatetimeIndex) -> Unit | None:
    days = stamps.tz_localize(None).to_numpy().astype("datetime64[D]")
    months, day = days.astype("datetime64[M]"), int(stamps.day.max())
    for unit in ("ME", "MS", "BMS", "BME"):
        if (Step(1, unit)._days_in(months, day) == days).mean() > 0.9:
            return unit
    return "MS" if day - stamps.day.min() <= 5 else None
