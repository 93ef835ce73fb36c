"""Dates from a year and its month, quarter, half, week or day."""

import re
from itertools import product

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.calendars import Counts, period_starts, season_years, years_in_season
from distdf.data_provider.reading.dates.day_parts import with_time_of_day
from distdf.data_provider.reading.dates.days import FIRST_SHORT_YEAR, PER_YEAR, UNITS, read_month
from distdf.data_provider.reading.dates.time_parts import (
    COUNTED,
    TimeColumn,
    by_cell,
    fits_role,
    role_of,
    whole_numbers,
)
from distdf.data_provider.reading.sheet import Sheet, spread_sample

_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_ANNUAL = re.compile(r"(?i)annual.*|total|year|average|avg|sum|a01")
# The orders in which neighbouring columns give a time, and the count after which each part begins again.
_DAYS = ("year month day", "day month year", "month day year", "year yearday")
_CLOCK = ("hour", "minute", "second")
_LAYOUTS = ("year week", "year quarter", *(" ".join([day, *_CLOCK]) for day in _DAYS), "month year")
_SERIES_NAME = re.compile(r"(?i)id$|store|shop|item|product|sku|region|zone|site|station|code|group|dept")
_CYCLES = PER_YEAR | {"week": 52, "day": 31, "hour": 24, "minute": 60, "second": 60}
_STEADY, _LEAST_CHANGES = 0.6, 6  # a part mostly changes by the same step; values do not


def dates_from_year(
    sheet: Sheet, candidates: list[str], series: np.ndarray, is_named: bool, numberings: tuple[str, ...]
) -> TimeColumn | None:
    """A year with its month, quarter, half, week or day, and then as many finer parts as there are."""
    roles = {name: role_of(name) for name in candidates[:100]}
    roles |= _roles_by_content(sheet, roles)
    named = {role: name for name, role in reversed(roles.items())}
    year_name = named.get("year") or (candidates[0] if is_named else None)
    years, is_season = _part_numbers(sheet, year_name), False
    for name in roles if years is None else ():
        if (seasons := season_years(sheet.cells[name])) is not None:
            year_name, years, is_season = name, seasons, True
            break
    if year_name is None or years is None or not 1000 <= np.nanmedian(years) < 2200:
        return None
    found = {name: _division(sheet, name, roles[name]) for name in roles if name != year_name}
    divisions = {name: division for name, division in found.items() if division}
    if not divisions:
        return None
    day_numbers = whole_numbers(sheet, named.get("day"))
    has_days = day_numbers is not None
    name = max(
        divisions,
        key=lambda name: (has_days and divisions[name][0] == "month", np.nanmax(divisions[name][1])),
    )
    unit, counts = divisions[name]
    years = pd.Series(years).ffill().to_numpy()  # a year is often written only in its first row
    is_meant = is_named or whole_numbers(sheet, named.get("month")) is not None
    if not is_meant and not pd.MultiIndex.from_arrays([series, years]).has_duplicates:
        return None
    if is_season and unit in ("week", "month"):
        years = years_in_season(years, counts)
    time = period_starts((year_name, name), Counts(years, unit, counts), numberings)
    if unit == "month" and day_numbers is not None:
        days = time.values + np.nan_to_num(day_numbers - 1, nan=-1).astype("timedelta64[D]")
        days[days.astype("datetime64[M]") != time.values] = np.datetime64("NaT")
        time = time._replace(columns=(*time.columns, named["day"]), values=days)
    if np.isnat(time.values).mean() > 0.5:
        return None
    is_other = by_cell(sheet.cells[name], lambda text: _is_other_frequency(text, unit)) == 1
    time = time._replace(summaries=time.summaries | is_other)
    has_hours = "hour" in named and (len(time.columns) > 2 or unit == "yearday")
    return with_time_of_day(sheet, roles, time, series, is_named=True) if has_hours else time


def _part_numbers(sheet: Sheet, name: str | None) -> np.ndarray | None:
    """A column's whole numbers, with months by their number and the years under YY in full."""
    numbers = whole_numbers(sheet, name)
    if name and numbers is None and any(read_month(str(cell)) for cell in sheet.cells[name].iloc[:3]):
        return by_cell(sheet.cells[name], lambda text: read_month(text) or np.nan)
    if numbers is not None and re.fullmatch(r"(?i)#?y[yr]", name or "") and np.nanmax(numbers) < 100:
        return numbers + np.where(numbers < FIRST_SHORT_YEAR, 2000, 1900)
    return numbers


def _may_name(name: str, named_role: str | None, role: str) -> bool:
    """Numbered shops count as quarters and hours do, so those need a name that is theirs, or says nothing."""
    is_vague = len(name.removeprefix("unnamed ")) <= 2 or role in name.lower()
    if named_role or _SERIES_NAME.search(name):
        return named_role == role or name.lower() == "mm"
    return is_vague or role not in ("quarter", *_CLOCK)


def _roles_by_content(sheet: Sheet, roles: dict[str, str | None]) -> dict[str, str]:
    """The most neighbouring columns that count as the parts of a time do, unless their names say no."""
    columns = {name: own for name in list(roles)[:12] if (own := _part_numbers(sheet, name)) is not None}
    best, found = (0, 0.0), {}
    for layout, first in product(_LAYOUTS, range(len(columns))):
        parts, shares = dict[str, str](), []
        for name, role in zip(list(columns)[first:], layout.split(), strict=False):
            if not fits_role(role, columns[name]) or not _may_name(name, roles[name], role):
                break
            steps = np.diff(columns[name][~np.isnan(columns[name])]).astype(np.int64)
            changes = steps[steps != 0]
            if role == "year" and 2 * len(changes) > len(steps):
                break
            if role != "year" and len(changes) >= _LEAST_CHANGES:
                share = np.bincount(changes % _CYCLES[role]).max() / len(changes)
                turns_early = np.ptp(np.sign(changes)) and np.nanmax(columns[name]) < 0.9 * _CYCLES[role]
                if share < _STEADY or (turns_early and role not in _CLOCK):
                    break
                shares.append(share)
            elif shares and "year" in parts.values() and np.nanmax(columns[name]) > (role == "day"):
                break  # what hardly changes is no finer part of what does
            parts[name] = role
        if "year" in parts.values() and shares and (score := (len(shares), min(shares))) > best:
            best, found = score, parts
    return found


def _is_other_frequency(text: str, unit: str) -> bool:
    """Whether a cell among those of `unit` names a whole year, or such as a half-year among months."""
    division = _read_division(text, None)
    return bool(_ANNUAL.fullmatch(text) or (division and division[0] != unit))


def _division(sheet: Sheet, name: str, role: str | None) -> tuple[str, np.ndarray] | None:
    """The unit into which a column divides the year, and each row's count of it from 1."""
    column = sheet.cells[name]
    if column.dtype.kind in "OU":
        sample = [_read_division(str(cell).strip(), role) for cell in spread_sample(column, 50)]
        units = [unit for unit, _ in filter(None, sample)]
        if len(units) > 0.7 * len(sample):
            unit = max(sorted(set(units)), key=units.count)

            def count(text: str) -> float:
                found = _read_division(text, role)
                return found[1] if found and found[0] == unit else np.nan

            counts = by_cell(column, count)
            # Without a name that says so, S1 and S2 are as likely shops, and M1 to M3 machines.
            is_whole = np.nanmin(counts) == 1 and np.nanmax(counts) >= min(PER_YEAR[unit], 52) > 2
            return (unit, counts) if role or is_whole or read_month(str(column.dropna().iloc[0])) else None
    numbers = whole_numbers(sheet, name) if role in (*PER_YEAR, "day", "period") else None
    if numbers is None or np.nanmin(numbers) < (0 if role == "week" else 1):
        return None
    if len(numbers) > 20:  # a total below the table has summed these too
        numbers[-2:][numbers[-2:] > max(PER_YEAR["yearday"], np.nanmax(numbers[:-2], initial=0))] = np.nan
    most = np.nanmax(numbers)
    if role == "period":
        role = {2: "half", 4: "quarter", 12: "month", 52: "week", 53: "week"}.get(int(most))
    elif role == "day":
        role = "yearday" if most > 31 else None
    return (role, numbers) if role and most <= PER_YEAR[role] + 1 else None


def _read_division(text: str, role: str | None) -> tuple[str, int] | None:
    if month := read_month(text):
        return "month", month
    if role == "quarter" and (count := _ROMAN.get(text.lower().removeprefix("q").strip())):
        return role, count
    match = COUNTED.fullmatch(text)
    if not match or not (word := (match[1] or match[3]).lower()):
        return None
    unit = UNITS.get(word) or role_of(word) or role
    return (unit, int(match[2])) if unit in PER_YEAR else None
