"""Cells that name a stretch of time, such as "00:00 - 01:00" or "1999/00", respelled as its start."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.days import read_month
from distdf.data_provider.reading.dates.periods import YEAR, read_period
from distdf.data_provider.reading.dates.spellings import is_date, is_time_of_day
from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

_SEASON = re.compile(rf"{YEAR} ?[-–/] ?(?P<next>\d\d|\d{{4}})")
_JOINT = re.compile(r"\s+(?:-+|to|bis|until|/)\s+|\s*(?:[–—~→]|->|\.\.+)\s*|[-/_]|, ?")
_MONTHS = re.compile(r"(?:(\d{4}) )?([^\W\d]+)\.?(?: (\d{4}))? ?[-–/] ?([^\W\d]+)\.?(?:,? (\d{4}))?")
_ENDS_WITH_TIME = re.compile(r"(.*[ T]\d\d?:\d\d)-(\d\d?:\d\d)")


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


def first_year(text: str) -> str | None:
    """The start of a year that runs into the next, such as 1999/00."""
    match = _SEASON.fullmatch(text)
    return f"{match['year']}-01-01" if match and str(int(match["year"]) + 1).endswith(match["next"]) else None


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
