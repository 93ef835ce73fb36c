"""Cells that name a stretch of time, such as "00:00 - 01:00" or "1Q24", respelled as its start."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.reading.dates.days import full_year
from distdf.data_provider.reading.dates.spellings import is_date, is_time_of_day
from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_ANY_YEAR = r"'?(?P<year>(?:1[5-9]|2[01])?\d\d)"
_UNIT = r"(?P<unit>m|q|qtr|quarter|k|t|h|s|w|wk|kw|cw|week)"
_GAP = r"[ ,.:_/-]*"
_PERIODS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}{_GAP}{_UNIT}[ .]?(?P<count>\d\d?)",
        rf"{_YEAR}[ ,.:_/-]+(?P<count>\d)(?P<unit>[qh])",
        rf"{_UNIT}[ .]?(?P<count>\d\d?)[ ,.:_/'-]+{_ANY_YEAR}",
        rf"(?P<count>\d)(?P<unit>[qht]){_GAP}{_ANY_YEAR}",
        rf"{_YEAR}(?P<unit>[:_])(?P<count>\d\d)",
    )
]
_MONTHS_IN = {"m": 1, ":": 1, "_": 1, "q": 3, "qtr": 3, "quarter": 3, "k": 3, "t": 3, "h": 6, "s": 6}
_SEASON = re.compile(rf"{_YEAR} ?[-–/] ?(?P<next>\d\d|\d{{4}})")
_JOINT = re.compile(r"\s+(?:-+|to|bis|until|/)\s+|\s*(?:[–—~→]|->|\.\.+)\s*|[-/_]|, ?")
_ENDS_WITH_TIME = re.compile(r"(.*[ T]\d\d?:\d\d)-(\d\d?:\d\d)")


def dated_by_start(column: pd.Series) -> pd.Series:
    """The column with the start of each period that it names; the same column if it names none."""
    if column.dtype.kind not in "OU":
        return column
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


def start_of(text: str) -> str | None:
    """The start of a period or a range, in a spelling that `read_dates` knows. None for other text."""
    if len(text) > 100:
        return None
    for pattern in _PERIODS:
        if match := pattern.fullmatch(text):
            year, count = full_year(int(match["year"])), int(match["count"])
            months = _MONTHS_IN.get(match["unit"].lower())
            return f"{year}-{(count - 1) * months + 1:02}-01" if months else f"{year}-W{count:02}"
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
