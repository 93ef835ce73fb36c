"""A year and a count within it, such as week 50 of 2023, however the two are written."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.periods import first_year
from distdf.data_provider.reading.dates.time_parts import by_cell
from distdf.data_provider.reading.names import name_key
from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

MOST = {"month": 12, "quarter": 4, "half": 2, "week": 53, "yearday": 366}
# The day on which weeks begin, and the day of January that lies in week 1.
WEEKS = {"iso": ("Mon", 4), "sunday": ("Sun", 4), "first-sunday": ("Sun", 7), "first-monday": ("Mon", 7)}
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_WEEK = r"(?P<week>(?:[kc]?w|wk|ew|se|week)[ .]?)"
_JOINED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[ ,:_/-]*{_WEEK}?(?P<count>\d{{1,3}})",
        rf"{_WEEK}?(?P<count>\d\d?)[ ,:_/-]+{_YEAR}",
        rf"{_YEAR}[-–/](?P<season>\d\d|\d{{4}})[ ,:_/-]*{_WEEK}(?P<count>\d\d?)",
    )
]
_NAMES_WEEKS = re.compile(r".*(week|woche|semaine|semana|wk|ww).*|[yk]w")


class Weeks(NamedTuple):
    given: str | None  # the numbering to obey
    usual: str  # the one to take where several fit


class Counts(NamedTuple):
    years: np.ndarray
    unit: str
    counts: np.ndarray  # from 1, NaN where a row has none


def split_joined(column: pd.Series) -> Counts | None:
    """The two parts of 202350, 2023-W50, 50/2023, 202312, 20234 or 2023365, if the column holds such."""
    sample = [_join(cell) for cell in [*column.iloc[:3].dropna(), *column.iloc[-30:].dropna()]]
    if not any(sample) or 2 * sum(bool(_join(cell)) for cell in spread_sample(column, 25)) <= min(
        25, column.count()
    ):
        return None
    codes, cells = distinct_cells(column)
    matches = [_join(cell) for cell in cells]
    found = [match for match in matches if match]
    years, counts = (
        np.array([*(float(match[part]) if match else np.nan for match in matches), np.nan])
        for part in ("year", "count")
    )
    digits, most = max(len(match["count"]) for match in found), np.nanmax(counts)
    names_weeks = bool(_NAMES_WEEKS.fullmatch(name_key(str(column.name))))
    if not all(match["week"] for match in found):
        is_number = found[0][0].isdecimal()
        is_one_year = np.nanmin(years) == np.nanmax(years)
        if digits == 2 and (most > 13 or (names_weeks and (is_number or is_one_year))):
            unit = "week"
        elif is_number:
            unit = {1: "quarter", 2: "month", 3: "yearday"}[digits]
        else:
            return None
        # Only a calendar runs up to its last count and begins again.
        ticks = np.unique(years * 1000 + counts)[:-1]
        steps, before = np.diff(ticks), ticks[:-1] % 1000
        turns = (steps > 500) & (before >= MOST[unit] - 1) & (steps + before <= 1001)
        is_told = turns.any() or (unit == "week" and (names_weeks or not is_number))
        if most > MOST[unit] + 1 or not is_told or not len(steps) or ((steps == 1) | turns).mean() < 0.7:
            return None
        return Counts(years[codes], unit, counts[codes])
    years, counts = years[codes], counts[codes]
    return Counts(
        years_in_season(years, counts) if "season" in found[0].groupdict() else years, "week", counts
    )


def with_weeks_spelled(names: Sequence[object]) -> list[object]:
    """2020-W10 for 2020-10 or 202010, if other names count past the months."""
    joined = [name for name in names if _join(name)]
    parts = split_joined(pd.Series(joined, dtype=object, name="week")) if joined else None
    if parts is None or parts.unit != "week" or parts.counts.max() <= 13:
        return list(names)
    weeks = (f"{year:.0f}-W{count:02.0f}" for year, count in zip(parts.years, parts.counts, strict=True))
    return [next(weeks) if _join(name) else name for name in names]


def _join(cell: object) -> re.Match[str] | None:
    text = unicodedata.normalize("NFKC", str(cell)).strip().removesuffix(".0")
    text = re.sub(r"^(\d{3})[,' ](\d{3})$", r"\1\2", text)  # as a spreadsheet shows 202350
    return next(filter(None, (pattern.fullmatch(text) for pattern in _JOINED)), None)


def season_years(column: pd.Series) -> np.ndarray | None:
    """The first year of each row's season, such as 2017-18, if the column holds those."""
    sample = spread_sample(column, 25) if column.dtype.kind in "OU" else []
    if 5 * sum(bool(first_year(str(cell).strip())) for cell in sample) <= 4 * len(sample):
        return None
    return by_cell(column, lambda text: int(text[:4]) if first_year(text) else np.nan)


def years_in_season(seasons: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each row's calendar year. A season begins after the counts that the last one lacks, else as rows do."""
    is_given = ~np.isnan(seasons + counts)
    given, own = seasons[is_given], counts[is_given]
    latest = np.unique(own[given == given.max()])
    turns = np.flatnonzero(np.abs(np.diff(given)) == 1)
    if len(latest) > 1 and np.diff(latest).max() > max(1, own.max() / 20):
        first = latest[np.diff(latest).argmax() + 1]
    elif len(turns):
        first = np.bincount(own[turns + (given[turns + 1] > given[turns])].astype(np.int64)).argmax()
    else:
        first = own[0]
    return seasons + (counts < first)


def period_starts(parts: Counts, weeks: Weeks | None) -> tuple[np.ndarray, str | None]:
    """datetime64[us], NaT where a row has none; and the numbering, if they are weeks."""
    least = 0 if weeks and parts.unit == "week" else 1
    is_valid = (parts.counts >= least) & (parts.counts <= MOST[parts.unit])
    is_valid &= (parts.years >= 1000) & (parts.years < 2200)
    years, counts = parts.years[is_valid].astype(np.int64), parts.counts[is_valid].astype(np.int64)
    dates, numbering = np.full(len(is_valid), "NaT", "datetime64[us]"), None
    if parts.unit == "week":
        numbering = weeks and (weeks.given or _choose_weeks(years, counts, weeks.usual))
        dates[is_valid] = _week_starts(years, counts, numbering or "iso")
    elif parts.unit == "yearday":
        dates[is_valid] = _new_years(years) + (counts - 1)
    else:
        dates[is_valid] = _new_years(years).astype("datetime64[M]") + (counts - 1) * (12 // MOST[parts.unit])
    return dates, numbering


def _new_years(years: np.ndarray) -> np.ndarray:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")


def _week_starts(years: np.ndarray, weeks: np.ndarray, numbering: str) -> np.ndarray:
    weekday, day = WEEKS[numbering]
    return np.busday_offset(_new_years(years) + (day - 1), 0, "backward", weekday) + 7 * (weeks - 1)


def _choose_weeks(years: np.ndarray, weeks: np.ndarray, usual: str) -> str:
    """The numbering under which the fewest weeks are skipped or doubled; among equals the `usual` one."""
    years, weeks = np.divmod(np.unique(pd.unique(years * 100 + weeks)), 100)

    def faults(numbering: str) -> int:
        # Week 0 is the end of the year's last week, and so is no fault.
        distances = np.diff(_week_starts(years, weeks, numbering)).astype(np.int64)
        return int((distances != np.where(weeks[1:] == 0, 0, 7)).sum())

    return min((usual, *WEEKS), key=faults)
