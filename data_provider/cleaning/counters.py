"""Columns of numbers that measure nothing: counters, ids, and parts of the date."""

import re

import numpy as np
import pandas as pd

from distdf.data_provider.errors import listed
from distdf.data_provider.reading.dates.time_parts import fits_role, role_of
from distdf.data_provider.reading.records import Records

LEAST_ROWS = 10
JUDGED_ROWS, JUDGED_CELLS = 100_000, 10_000_000
NEARLY_ALL = 0.9
ONE_WAY = 0.99  # a logger that restarts counts from 1 again; an hour or a day does so far more often
_FIELDS = {part: part for part in ("year", "quarter", "month", "day", "hour", "minute")}
_FIELDS |= {"weekday": "day_of_week", "yearday": "day_of_year"}
_LABEL_NAME = re.compile(r"(?i:(.*[\W_])?(id|no|nr|code)\.?)|.*[a-z](Id|ID|No|Code)")
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|no|nr|num|number|index|idx|seq|sequence|serial|record|row|key)\.?)|.*[a-z](Id|ID|No)"
)


def leave_out_counters(records: Records, reserved: list[str], judged: np.ndarray) -> None:
    """Take such columns from the records', unless nothing else is there to forecast.

    Only the `judged` records are looked at.
    """
    numeric = [name for name in records.other_columns if records.is_numeric(name)]
    rows = np.flatnonzero(judged)[: min(JUDGED_ROWS, JUDGED_CELLS // max(len(numeric), 1))]
    numbers = records.sample(numeric, rows)  # [rows, numeric], in time order
    with np.errstate(invalid="ignore"):
        is_whole = ~(numbers % 1 > 0).any(axis=0) | (np.abs(numbers - 2000) < 300).all(axis=0)  # or years
    names, numbers = np.array(numeric, object)[is_whole], numbers[:, is_whole]
    in_file, series = numbers[np.argsort(records.places[rows])], records.series[rows]
    steps = np.diff(in_file, axis=0), np.diff(numbers, axis=0)[series[1:] == series[:-1]]
    summed = numeric if records.options.aggregate else []
    kinds = {
        "parts of the date": names[_are_date_parts(names, numbers, records.stamps[rows])],
        "counters": names[_are_counters(names, steps[0]) | _are_counters(names, steps[1])],
        "ids, which cannot be aggregated": filter(_LABEL_NAME.fullmatch, summed),
    }
    for kind, of_kind in kinds.items():
        found = set(of_kind).intersection(numeric).difference(reserved)
        if found and len(found) < len(numeric):
            shown = listed(name for name in numeric if name in found)
            records.notes.append(f"Left out as {kind}: {shown}. --columns can name them.")
            numeric = [name for name in numeric if name not in found]
            records.other_columns = [name for name in records.other_columns if name not in found]


def _are_date_parts(names: np.ndarray, numbers: np.ndarray, stamps: pd.Index) -> np.ndarray:
    """Which columns equal a part of the date, or have a part's name and follow it."""
    if not isinstance(stamps, pd.DatetimeIndex):
        return np.array(list(map(fits_role, map(role_of, names), numbers.T)), bool)
    found = np.zeros(len(names), bool)
    if not len(names) or not len(stamps):
        return found
    parts = {role: np.asarray(getattr(stamps, field)) for role, field in _FIELDS.items()}
    parts["week"] = stamps.isocalendar().week.to_numpy(int)
    for part in parts.values():
        if len(stamps) >= LEAST_ROWS and len(np.unique(part)) > 2 and (np.diff(part) < 0).any():
            found |= np.isin(numbers[0] - part[0], (-1, 0, 1)) & (
                np.ptp(numbers - part[:, None], axis=0) == 0
            )
    year = parts["year"][:, None]
    found |= (numbers // 1 == year).all(axis=0) | (numbers // 100 == year).all(axis=0)  # 2024.04, 202401
    for at, role in enumerate(map(role_of, names)):
        if role in parts and not found[at]:
            # However it is numbered, the same part of the date nearly always has the same number.
            cells = pd.DataFrame({"part": parts[role], "number": numbers[:, at]}).value_counts()
            follows = cells.groupby("part").max().sum() > NEARLY_ALL * len(stamps)
            found[at] = follows and len(cells) < len(stamps) / 2
    return found


def _are_counters(names: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Which columns run one way, evenly or under an id's name. `steps` are their changes [rows, columns]."""
    given = (~np.isnan(steps)).sum(axis=0)
    one_way = np.maximum((steps > 0).sum(axis=0), (steps < 0).sum(axis=0))
    found = (given >= LEAST_ROWS - 1) & (one_way > ONE_WAY * given)
    for at in np.flatnonzero(found):
        is_even = (steps[:, at] == np.nanmedian(steps[:, at])).sum() > NEARLY_ALL * given[at]
        found[at] = is_even or bool(_ID_NAME.fullmatch(names[at]))
    return found
