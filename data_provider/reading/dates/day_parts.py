"""The time of day, from the columns beside a date."""

import re

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.spellings import is_time_of_day, microseconds, read_times_of_day
from distdf.data_provider.reading.dates.time_parts import COUNTED, TimeColumn, by_cell, role_of, whole_numbers
from distdf.data_provider.reading.names import name_key
from distdf.data_provider.reading.numbers.numerals import holds_numbers, read_numbers
from distdf.data_provider.reading.sheet import Sheet, spread_sample

Roles = dict[str, str | None]  # of columns, by their names
_SLOTS_OF_A_DAY = (24, 48, 96, 144, 288)
_CLOCK = re.compile(r"(\d\d?)(?:[.h-](\d\d)(?:[.m-](\d\d))?|h)?\s*(?:h|uhr|([ap])\.?m\.?)?", re.IGNORECASE)


def with_time_of_day(
    sheet: Sheet, roles: Roles, days: TimeColumn, series: np.ndarray, is_named: bool
) -> TimeColumn:
    """`days` with the time of a clock, of hours and minutes, or of numbered periods, if a column has one."""
    roles = {name: role for name, role in roles.items() if name not in days.columns}
    for name, role in roles.items():
        column = sheet.cells[name]
        if column.dtype.kind not in "biuf" and _mostly_clocks(column, role or role_of(name.rstrip("sS"))):
            if is_time_of_day(column.dropna().iloc[0]):
                return _later(days, name, read_times_of_day(column))
            return _later(days, name, _spans(by_cell(column, _clock_seconds)))
    for name, role in sorted(roles.items(), key=lambda named: named[1] != "hour"):
        is_meant = role in ("hour", "clock", "period") or (is_named and len(roles) == 1)
        seconds = _counted_seconds(sheet, name, role) if is_meant else None
        if seconds is None:
            continue
        times = _later(days, name, _spans(seconds))
        if role == "hour":
            times = _with_minutes(sheet, roles, times, is_named or _repeats(series, days.values, seconds) > 0)
        # A number is the time of day only if it tells rows of one date apart.
        keys, factor = (series, days.values), 1 if role == "hour" else 2
        if is_named or _repeats(*keys) > factor * _repeats(*keys, times.values):
            return times
    return days


def _later(dates: TimeColumn, name: str, spans: np.ndarray) -> TimeColumn:
    return dates._replace(columns=(*dates.columns, name), values=dates.values + spans, zone=None)


def _with_minutes(sheet: Sheet, roles: Roles, hours: TimeColumn, is_needed: bool) -> TimeColumn:
    """The hours with their minutes and seconds. "min" may be a minimum, unless hours alone repeat."""
    named = {
        "minute" if is_needed and name_key(name) == "min" else role: name for name, role in roles.items()
    }
    for role, length in (("minute", 60), ("second", 1)):
        numbers = whole_numbers(sheet, named.get(role))
        if numbers is None or np.nanmin(numbers) < 0 or np.nanmax(numbers) >= 60:
            break
        hours = _later(hours, named[role], _spans(length * numbers))
    return hours


def _repeats(*keys: np.ndarray) -> int:
    return int(pd.DataFrame({place: key[:200_000] for place, key in enumerate(keys)}).duplicated().sum())


def _spans(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def _mostly_clocks(column: pd.Series, role: str | None) -> bool:
    def is_clock(cell: object) -> bool:
        text = str(cell).strip()
        is_unmistakable = bool(re.search(r"(?i)\d[.-]\d\d[.-]\d|h\d|[ap]\.?m|uhr", text))
        may_be = is_unmistakable or (role in ("hour", "clock") and not re.fullmatch(r"[\d.]+", text))
        return is_time_of_day(cell) or (may_be and not np.isnan(_clock_seconds(text)))

    sample = spread_sample(column, 25)
    return 2 * sum(map(is_clock, sample)) > len(sample)


def _clock_seconds(text: str) -> float:
    """18.30.00, 18h30, 6 PM; and the start of 18-19."""
    if (hours := re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)", text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return 3600 * int(hours[1])
    return microseconds(text) / 1e6 if _CLOCK.fullmatch(text) else np.nan


def _counted_seconds(sheet: Sheet, name: str, role: str | None) -> np.ndarray | None:
    """A time of day that is written as a number: 18, 18.5, 18.30, 1830, 183000, 0.75, or period 37 of 48."""
    column = sheet.cells[name]
    if holds_numbers(column):
        numbers = read_numbers(column, sheet.decimal).values
    else:  # H01, HE 1
        numbers = by_cell(
            column, lambda text: float(match[2]) if (match := COUNTED.fullmatch(text)) else np.nan
        )
    given = numbers[~np.isnan(numbers)]
    if len(given) < len(numbers) / 2 or given.min() < 0:
        return None
    most, is_whole = given.max(), not (given % 1).any()
    if role == "period" or (is_whole and given.min() == 1 and most in _SLOTS_OF_A_DAY[1:]):
        slots = next((slots for slots in _SLOTS_OF_A_DAY if slots - 1 <= most <= slots * 25 / 24), None)
        return (numbers - min(given.min(), 1)) * 86_400 / slots if slots and is_whole else None
    if not is_whole and most <= 1:  # a spreadsheet's share of the day
        return np.round(numbers * 1_440) * 60
    if most <= 25:
        hundredths = np.round(given % 1 * 100)
        # 18.30 is half past, and so is 18.5. Only the latter's steps divide the hour evenly in hundredths.
        are_minutes = hundredths.max() < 60 and not np.isin(hundredths, (0, 25, 50)).all()
        return (numbers // 1 * 60 + np.round(numbers % 1 * 100)) * 60 if are_minutes else numbers * 3600
    if not is_whole or most > 240_000:
        return None
    hours, rest = np.divmod(numbers * (100 if most <= 2_400 else 1), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    return hours * 3600 + minutes * 60 + seconds if np.nanmax([minutes, seconds]) < 60 else None
