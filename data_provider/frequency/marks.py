"""Calendar marks: each field of the local date, scaled to [-0.5, 0.5]."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider.frequency.steps import blocks, parse_step, wall_clock

_FIELDS: dict[str, Callable[[pd.DatetimeIndex], Any]] = {
    "second": lambda times: times.second / 59,
    "minute": lambda times: times.minute / 59,
    "hour": lambda times: times.hour / 23,
    "weekday": lambda times: times.day_of_week / 6,
    "day of month": lambda times: (times.day - 1) / 30,
    "day of year": lambda times: (times.day_of_year - 1) / 365,
    "week": lambda times: (times.isocalendar().week.to_numpy(float) - 1) / 52,
    "month": lambda times: (times.month - 1) / 11,
}
_DAILY = ("weekday", "day of month", "day of year")
_MARKS = {
    "s": ("second", "minute", "hour", *_DAILY),
    "t": ("minute", "hour", *_DAILY),
    "h": ("hour", *_DAILY),
    "d": _DAILY,
    "w": ("day of month", "week"),
    "m": ("month",),
    "y": (),
}


def marks_freq(freq: str) -> str:
    """The letter of the set of marks that a `--freq` asks for. Its first unit decides, as in "1h30min"."""
    unit = re.fullmatch(r"(?i)[\d.]*\s*(?:c?b(?=[hmqya]))?([a-z]+)(-[a-z]{3}|\d+[a-z]+)*", freq.strip())
    return parse_step(unit[1] if unit else freq, "--freq").freq or "h"


def calendar_marks(stamps: pd.Index, freq: str | None) -> np.ndarray:
    """float32 [rows, marks]; no marks for step numbers."""
    if freq is None or not isinstance(stamps, pd.DatetimeIndex):
        return np.empty((len(stamps), 0), np.float32)
    marks = np.empty((len(stamps), len(_MARKS[freq])), np.float32)
    for block in blocks(len(stamps)):
        codes, distinct = pd.factorize(wall_clock(stamps[block]))  # many series share few dates
        local = pd.DatetimeIndex(distinct)
        for column, field in enumerate(_MARKS[freq]):
            marks[block, column] = (np.asarray(_FIELDS[field](local)) - 0.5)[codes]
    return marks
