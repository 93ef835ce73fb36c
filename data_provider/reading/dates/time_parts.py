"""Columns that hold the time or a part of it: telling their role by name, and reading their cells."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from distdf.data_provider.reading.names import name_key
from distdf.data_provider.reading.numbers.numerals import holds_numbers, read_numbers
from distdf.data_provider.reading.sheet import Sheet, distinct_cells

_NAMES = {
    "year": r"year|yr|yy|yyyy|jahr|an|ano|annee|anno|jaar|ar|rok|年份?",
    "month": r"month|mon|mo|mth|mnth|mm|monat|mois|mes|mese|maand|月份?",
    "quarter": r"quarter|qtr|qrtr|q|quartal|trimestre|kwartaal|kvartal|季度",
    "half": r"half|halfyear|semester|semestre|halbjahr",
    "week": r"week|wk|woche|kw|kalenderwoche|semaine|semana|settimana|周",
    "day": r"day|dy|dd|dom|tag|jour|dia|giorno|dag|日",
    "weekday": r"weekday|dayofweek|dow|wochentag",
    "yearday": r"doy|yday|yearday|julian(day)?|jday",
    "hour": r"hour|hr|hh|he|hour(ending|beginning)|stunde|heure|hora|ora|uur|[时時]",
    "minute": r"minute|minuto|分",
    "second": r"second|sec|sekunde|秒",
    "clock": r"time|hhmm|hrmn|zeit|uhrzeit|时间",
    "period": r"(settlement|trading|time)?(period[eo]?|interval|slot)|halfhour|sp",
}
_QUALIFIERS = "calendar|cal|order|sales?|report|mmwr|epi|iso|cdc"
_DECORATED = rf"(?:{_QUALIFIERS})?(?:{{}})(?:of(?:the)?(?:year|month|day)|name|no|nr|num(?:ber)?)?"
_ROLE = re.compile(_DECORATED.format("|".join(f"(?P<{role}>{names})" for role, names in _NAMES.items())))
_RANGES = {"year": (1700, 2199), "quarter": (1, 4), "month": (1, 12), "week": (0, 53), "day": (1, 31)}
_RANGES |= {"yearday": (1, 366), "weekday": (0, 7), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}
COUNTED = re.compile(r"([^\W\d]*)[ ._-]*(\d\d?)(?:st|nd|rd|th)?[ ._-]*([^\W\d]*)")
_NAMED_STEP = re.compile(r"(?i)(?:d|day|t|w|wk|week|month|hour|period|step|time)[ ._-]?(\d+)")  # M5's d_1
LEAST_STEPS = 13  # a dozen or fewer are as likely sensors or stages


class TimeColumn(NamedTuple):
    """Each row's time, and the `columns` that tell it."""

    columns: tuple[str, ...]
    values: np.ndarray  # datetime64[us] or numbers; NaT or NaN where a row has none
    zone: str | None = None  # to show dates in, which are then in UTC; else they are as the local clock read
    date_order: str = "auto"  # of day, month and year, where the spelling made it matter
    note: str | None = None
    summaries: np.ndarray | None = None  # the rows that sum up a year, such as M13, and have no time
    weeks: str | None = None  # their numbering, where the time is in weeks

    @property
    def is_dated(self) -> bool:
        return self.values.dtype.kind == "M"


def role_of(name: str) -> str | None:
    key = "".join(c for c in unicodedata.normalize("NFKD", name_key(name)) if not unicodedata.combining(c))
    match = _ROLE.fullmatch(re.sub(r"^#|[\[(].*|\.$", "", key))
    return match.lastgroup if match else None


def fits_role(role: str | None, numbers: np.ndarray) -> bool:
    """Whether a column has only numbers that this part of the date can have."""
    least, most = _RANGES.get(role or "", (1, 0))
    given = numbers[~np.isnan(numbers)]
    return len(given) > 0 and least <= given.min() and given.max() <= most and not (given % 1).any()


def by_cell(column: pd.Series, read: Callable[[str], float]) -> np.ndarray:
    codes, cells = distinct_cells(column)
    return np.array([*(read(str(cell).strip()) for cell in cells), np.nan], float)[codes]


def whole_numbers(sheet: Sheet, name: str | None) -> np.ndarray | None:
    if name is None or not holds_numbers(sheet.cells[name]):
        return None
    numbers = read_numbers(sheet.cells[name], sheet.decimal).values
    return None if (numbers % 1 > 0).any() or np.isnan(numbers).all() else numbers


def step_number(text: str) -> float:
    return int(match[1]) if (match := _NAMED_STEP.fullmatch(text)) else np.nan


def are_steps(numbers: np.ndarray) -> bool:
    return len(numbers) >= LEAST_STEPS and bool((np.diff(numbers) == 1).mean() > 0.9)
