"""Columns that hold a part of the time: telling their role by name, and reading their cells."""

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
    "year": r"year|yr|yyyy|jahr|an|ano|annee|anno|jaar|ar|rok|年份?",
    "month": r"month|mon|mo|mth|mnth|mm|monat|mois|mes|mese|maand|月份?",
    "quarter": r"quarter|qtr|qrtr|q|quartal|trimestre|kwartaal|kvartal|季度",
    "half": r"half|halfyear|semester|semestre|halbjahr",
    "week": r"week|wk|isoweek|epiweek|woche|kw|kalenderwoche|semaine|semana|settimana|周",
    "day": r"day|dy|dd|dom|tag|jour|dia|giorno|dag|日",
    "weekday": r"weekday|dayofweek|dow|wochentag",
    "yearday": r"doy|yday|yearday|julian(day)?|jday",
    "hour": r"hour|hr|hh|he|hour(ending|beginning)|stunde|heure|hora|ora|uur|[时時]",
    "minute": r"minute|minuto|分",
    "second": r"second|sec|sekunde|秒",
    "clock": r"time|hhmm|hrmn|zeit|uhrzeit|时间",
    "period": r"(settlement|trading|time)?(period[eo]?|interval|slot)|halfhour|sp",
}
_DECORATED = (
    r"(?:calendar|cal|order|sales?|report)?(?:{})(?:of(?:the)?(?:year|month|day)|name|no|nr|num(?:ber)?)?"
)
COUNTED = re.compile(r"([^\W\d]*)[ ._-]*(\d\d?)(?:st|nd|rd|th)?[ ._-]*([^\W\d]*)")
_NAMED_STEP = re.compile(r"(?i)(?:d|day|t|w|wk|week|month|hour|period|step|time)[ ._-]?(\d+)")  # M5's d_1
LEAST_STEPS = 13  # a dozen or fewer are as likely sensors or stages


class Parts(NamedTuple):
    columns: tuple[str, ...]
    values: np.ndarray  # datetime64[us] or timedelta64[us]; NaT where a row has none
    summaries: np.ndarray | None = None  # the rows that sum up a year, such as M13
    weeks: str | None = None  # their numbering, where the time is in weeks


def role_of(name: str) -> str | None:
    key = "".join(c for c in unicodedata.normalize("NFKD", name_key(name)) if not unicodedata.combining(c))
    key = re.sub(r"[\[(].*|\.$", "", key)
    return next((role for role, names in _NAMES.items() if re.fullmatch(_DECORATED.format(names), key)), None)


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
