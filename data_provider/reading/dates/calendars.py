"""A year and a count within it, such as week 50 of 2023, however the two are written."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.days import PER_YEAR, Period, first_year, read_period
from distdf.data_provider.reading.dates.time_parts import TimeColumn, by_cell
from distdf.data_provider.reading.names import name_key
from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

# The day on which weeks begin, and the day of January that lies in week 1.
WEEKS = {"iso": ("Mon", 4), "sunday": ("Sun", 4), "first-sunday": ("Sun", 7), "first-monday": ("Mon", 7)}
_MOST_MONTHS = 13  # the thirteenth sums up the year
_FIRST_YEAR = 1800  # a smaller number is more likely an amount
_IN_SEQUENCE = 0.7  # the least share of a calendar's counts that follow the one before
_NAMES_WEEKS = re.compile(r".*(week|woche|semaine|semana|wk|ww).*|[yk]w")


class Counts(NamedTuple):
    years: np.ndarray
    unit: str
    counts: np.ndarray  # from 1, NaN where a row has none


def split_joined(column: pd.Series) -> Counts | None:
    """The two parts of 202350, 2023-W50, 50/2023, 202312, 20234 or 2023365, if the column holds such."""
    ends, sample = [*column.iloc[:3].dropna(), *column.iloc[-30:].dropna()], spread_sample(column, 25)
    if not any(map(_counted, ends)) or 2 * sum(bool(_counted(cell)) for cell in sample) <= len(sample):
        return None
    codes, cells = distinct_cells(column)
    periods = [_counted(cell) for cell in cells]
    found = list(filter(None, periods))
    years = np.array([*(period.year if period else np.nan for period in periods), np.nan])
    counts = np.array([*(int(period.number) if period else np.nan for period in periods), np.nan])
    if all(period.unit for period in found):
        years, counts = years[codes], counts[codes]
        return Counts(years_in_season(years, counts) if found[0].form == "season" else years, "week", counts)

    digits, most = max(len(period.number) for period in found), np.nanmax(counts)
    names_weeks = bool(_NAMES_WEEKS.fullmatch(name_key(str(column.name))))
    is_number = _as_text(cells[periods.index(found[0])]).isdecimal()
    is_one_year = np.nanmin(years) == np.nanmax(years)
    if digits == 2 and (most > _MOST_MONTHS or (names_weeks and (is_number or is_one_year))):
        unit = "week"
    elif is_number:
        unit = {1: "quarter", 2: "month", 3: "yearday"}[digits]
    else:
        return None
    # Only a calendar runs up to its last count and begins again.
    ticks = np.unique(years * 1000 + counts)[:-1]
    steps, before = np.diff(ticks), ticks[:-1] % 1000
    turns = (steps > 500) & (before >= PER_YEAR[unit] - 1) & (steps + before <= 1001)
    is_told = turns.any() or (unit == "week" and (names_weeks or not is_number))
    if (
        most > PER_YEAR[unit] + 1
        or not is_told
        or not len(steps)
        or ((steps == 1) | turns).mean() < _IN_SEQUENCE
    ):
        return None
    return Counts(years[codes], unit, counts[codes])


def with_weeks_spelled(names: Sequence[object]) -> list[object]:
    """2020-W10 for 2020-10 or 202010, if other names count past the months."""
    joined = [name for name in names if _counted(name)]
    parts = split_joined(pd.Series(joined, dtype=object, name="week")) if joined else None
    if parts is None or parts.unit != "week" or parts.counts.max() <= _MOST_MONTHS:
        return list(names)
    weeks = (f"{year:.0f}-W{count:02.0f}" for year, count in zip(parts.years, parts.counts, strict=True))
    return [next(weeks) if _counted(name) else name for name in names]


def _as_text(cell: object) -> str:
    text = unicodedata.normalize("NFKC", str(cell)).strip().removesuffix(".0")
    return re.sub(r"^(\d{3})[,' ](\d{3})$", r"\1\2", text)  # as a spreadsheet shows 202350


def _counted(cell: object) -> Period | None:
    """The cell as a week, or as a year with a count that has no unit."""
    period = read_period(_as_text(cell))
    is_counted = period and period.number and period.unit in ("week", "") and period.year >= _FIRST_YEAR
    return period if is_counted else None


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


def period_starts(columns: tuple[str, ...], parts: Counts, numberings: Sequence[str]) -> TimeColumn:
    """The parts' first days. Weeks take the one of the `numberings` that fits best, or the first of those."""
    least, most = 0 if parts.unit == "week" else 1, PER_YEAR[parts.unit]
    is_valid = (parts.counts >= least) & (parts.counts <= most)
    is_valid &= (parts.years >= 1000) & (parts.years < 2200)
    years, counts = parts.years[is_valid].astype(np.int64), parts.counts[is_valid].astype(np.int64)
    dates, numbering = np.full(len(is_valid), "NaT", "datetime64[us]"), None
    if parts.unit == "week":
        numbering = _choose_weeks(years, counts, numberings)
        dates[is_valid] = _week_starts(years, counts, numbering)
    elif parts.unit == "yearday":
        dates[is_valid] = _new_years(years) + (counts - 1)
    else:
        dates[is_valid] = _new_years(years).astype("datetime64[M]") + (counts - 1) * 12 // most
    return TimeColumn(columns, dates, summaries=parts.counts == most + 1, weeks=numbering)


def _new_years(years: np.ndarray) -> np.ndarray:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")


def _week_starts(years: np.ndarray, weeks: np.ndarray, numbering: str) -> np.ndarray:
    weekday, day = WEEKS[numbering]
    return np.busday_offset(_new_years(years) + (day - 1), 0, "backward", weekday) + 7 * (weeks - 1)


def _choose_weeks(years: np.ndarray, weeks: np.ndarray, numberings: Sequence[str]) -> str:
    """The numbering under which the fewest weeks are skipped or doubled."""
    years, weeks = np.divmod(np.unique(pd.unique(years * 100 + weeks)), 100)

    def faults(numbering: str) -> int:
        # Week 0 is the end of the year's last week, and so is no fault.
        distances = np.diff(_week_starts(years, weeks, numbering)).astype(np.int64)
        return int((distances != np.where(weeks[1:] == 0, 0, 7)).sum())

    return min(numberings, key=faults)
