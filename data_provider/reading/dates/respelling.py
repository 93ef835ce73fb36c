"""Times respelled so that each can be read alone: unmarked, of one frequency, and ranges by their start."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.calendars import season_years, with_weeks_spelled
from distdf.data_provider.reading.dates.days import YEAR, first_year, read_day, read_month, read_period
from distdf.data_provider.reading.dates.spellings import is_date, is_time_of_day
from distdf.data_provider.reading.names import tidy_name
from distdf.data_provider.reading.numbers.cells import STATUS, without_footnotes
from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

_YEAR = re.compile(YEAR)
_DAYS_IN = {"week": 7, "month": 30, "quarter": 90, "half": 180}
_LAST_WORD = re.compile(r"(.*[\d\s])([A-Za-z]+\.?)")
_JOINT = re.compile(r"\s+(?:-+|to|bis|until|/)\s+|\s*(?:[–—~→]|->|\.\.+)\s*|[-/_]|, ?")
_MONTHS = re.compile(r"(?:(\d{4}) )?([^\W\d]+)\.?(?: (\d{4}))? ?[-–/] ?([^\W\d]+)\.?(?:,? (\d{4}))?")
_ENDS_WITH_TIME = re.compile(r"(.*[ T]\d\d?:\d\d)-(\d\d?:\d\d)")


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


def dated_by_start(column: pd.Series) -> pd.Series:
    """The column with the start of each period that it names; the same column if it names none."""
    sample = [cell.strip() for cell in spread_sample(column, 25) if isinstance(cell, str)]
    respell = _choose_respelling(sample)
    if respell is None:
        return column
    codes, cells = distinct_cells(column)
    starts, texts = pd.factorize(
        np.array([respell(str(cell).strip()) or str(cell) for cell in cells], object)
    )
    respelled = pd.Categorical.from_codes(np.append(starts, -1)[codes], pd.Index(texts))
    return pd.Series(respelled, column.index, name=column.name)


def _choose_respelling(sample: Sequence[str]) -> Callable[[str], str | None] | None:
    # 2000-01 alone is a month, and 13:00-05:00 alone has an offset. Only a whole column tells.
    if len(set(sample)) > 2 and all(map(first_year, sample)):
        return first_year
    if len({match[2] for text in sample if (match := _ENDS_WITH_TIME.fullmatch(text))}) > 3:
        return lambda text: _ENDS_WITH_TIME.sub(r"\1", text)
    return start_of if 2 * sum(start_of(text) is not None for text in sample) > len(sample) else None


def first_month(text: str) -> float:
    """The start of Jan-Mar 2017 or FY2020 in months since 1970, or NaN. A fiscal year is dated in January."""
    period, match = read_period(text), _MONTHS.fullmatch(text)
    if period and period.form == "fiscal":
        return (period.year - 1970) * 12
    if not match:
        return np.nan
    first, last, year = read_month(match[2]), read_month(match[4]), match[1] or match[3]
    if not (first and last and (year or match[5])):
        return np.nan
    year = int(year) if year else int(match[5]) - (last < first)  # Nov-Jan 2018 begins in 2017
    return (year - 1970) * 12 + first - 1


def start_of(text: str) -> str | None:
    """The start of a period or a range, in a spelling that `read_dates` knows. None for other text."""
    if len(text) > 100:
        return None
    period = read_period(text)
    if period and period.form == "named":
        # Week 53 may exist in another numbering than ISO's.
        start = f"{period.year}-W{int(period.number):02}" if period.unit == "week" else period.start()
        return str(start) if start else None
    text = text.strip("[]()") if text.startswith(("[", "(")) else text
    for joint in _JOINT.finditer(text):
        if start := _start_of_range(text[: joint.start()], joint[0], text[joint.end() :]):
            return start
    return None


def _start_of_range(left: str, joint: str, right: str) -> str | None:
    # These also stand within dates, so the two sides must look alike.
    is_tight = joint.strip() in ("-", "/", "_", ",") and not joint.startswith(" ")
    if is_tight and re.sub(r"\d+", "0", left) != re.sub(r"\d+", "0", right):
        return None
    if is_time_of_day(left):
        return left if is_time_of_day(right) else None
    if is_date(left) and is_time_of_day(right):
        return left if ":" in left else f"{left} {right}"
    if not is_date(right):
        return None
    if is_date(left):
        return left
    if (year := re.search(r"\b\d{4}$", right)) and re.search("[A-Za-z]", left):  # Dec 30 - Jan 5, 2025
        spans_new_year = bool(re.search("(?i)de[cz]", left) and re.search("(?i)jan", right))
        return start if is_date(start := f"{left} {int(year[0]) - spans_new_year}") else None
    return None
