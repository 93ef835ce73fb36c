"""Times that carry a status mark, and years, quarters and months that share a column or a row."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.calendars import season_years, with_weeks_spelled
from distdf.data_provider.reading.dates.days import read_day, read_month
from distdf.data_provider.reading.dates.periods import YEAR, read_period
from distdf.data_provider.reading.dates.ranges import first_year, start_of
from distdf.data_provider.reading.dates.spellings import is_date
from distdf.data_provider.reading.names import tidy_name
from distdf.data_provider.reading.numbers.cells import STATUS, without_footnotes
from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

_YEAR = re.compile(YEAR)
_DAYS_IN = {"week": 7, "month": 30, "quarter": 90, "half": 180}
_LAST_WORD = re.compile(r"(.*[\d\s])([A-Za-z]+\.?)")


def unmarked_time(cell: object) -> object:
    """2024-03 for "2024-03 p" or "2024-03 [r]". Any other cell as it is."""
    if not isinstance(cell, str) or "0" <= cell[-1:] <= "9":
        return cell
    text = without_footnotes(cell.strip())
    if (match := _LAST_WORD.fullmatch(text)) and STATUS.fullmatch(match[2]) and ":" not in text:
        text = text if _is_time(text) else match[1].strip()
    return text if text != cell.strip() and _is_time(text) and not is_date(cell) else cell


def plain_times(names: Sequence[object]) -> list[object]:
    """A row of names, with its times spelled so that each can be read alone."""
    return with_weeks_spelled(list(map(unmarked_time, names)))


def _is_time(text: str) -> bool:
    return bool(_YEAR.fullmatch(text) or read_month(text) or is_date(text) or start_of(text))


def _period(cell: object) -> tuple[int, str] | None:
    """The rough number of days that a cell names, and its start."""
    text = tidy_name(cell)
    if _YEAR.fullmatch(text) or (first_year(text) and not is_date(text)):
        return 360, f"{text[:4]}-01-01"
    period = read_period(text)
    if period and period.form == "named":
        return _DAYS_IN[period.unit], text
    if not is_date(text):
        return None
    return (30 if len(re.findall(r"\d+|[^\W\d]{3,}", text)) == 2 else 1), text


def longer_periods(cells: Sequence[object]) -> np.ndarray:
    """Which distinct cells are of another frequency than the finest that is common and reaches the end."""
    periods = [_period(cell) or (0, "") for cell in cells]
    days = np.array([length for length, _ in periods])
    lengths = [length for length in np.unique(days[days > 0]) if (days == length).sum() >= 4]
    if len(set(days) - {0}) < 2 or (days > 0).mean() < 0.5:
        return np.zeros(len(cells), bool)
    starts = pd.Series(np.array([read_day(start, "ymd") for _, start in periods], "datetime64[s]"))
    for length in lengths:
        # Days may be spelled in any order, so their end is not known here: they must outnumber the others.
        is_recent = length == 1 or starts[days == length].max() + pd.Timedelta(days=360) > starts.max()
        if is_recent and (days == length).sum() >= (days > 0).sum() / (2 if length == 1 else 10):
            return (days > 0) & (days != length)
    return np.zeros(len(cells), bool)


def one_frequency(column: pd.Series) -> tuple[pd.Series, np.ndarray | None]:
    """A column of times without their marks, and emptied of other frequencies, whose rows it gives too."""
    sample = [*spread_sample(column, 60), *column.iloc[:10].dropna(), *column.iloc[-30:].dropna()]
    is_marked = any(
        unmarked_time(cell) is not cell for cell in (sample if len(column) > 5_000 else column.unique())
    )
    is_mixed = len({period[0] for cell in sample[:60] if (period := _period(unmarked_time(cell)))}) > 1
    is_mixed = is_mixed and season_years(column) is None
    if not (is_marked or is_mixed):
        return column, None
    codes, cells = distinct_cells(column)
    cells = np.array([*map(unmarked_time, cells), None], object)
    is_longer = np.append(longer_periods(cells[:-1].tolist()), False) & is_mixed
    cells[is_longer] = None
    plain = pd.Series(cells[codes], column.index, object, column.name)
    return plain, is_longer[codes] if is_longer.any() else None
