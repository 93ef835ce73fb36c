"""Columns of numbers that measure nothing: counters, ids, and parts of the date."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from distdf.data_provider.errors import listed
from distdf.data_provider.reading.dates.time_parts import role_of
from distdf.data_provider.reading.records import Records

LEAST_ROWS = 10
JUDGED_ROWS = 100_000
_FIELDS = ("year", "quarter", "month", "week", "day", "weekday", "hour")
_LABEL_NAME = re.compile(r"(?i:(.*[\W_])?(id|no|nr|code)\.?)|.*[a-z](Id|ID|No|Code)")
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|no|nr|num|number|index|idx|seq|sequence|serial|record|row|key)\.?)|.*[a-z](Id|ID|No)"
)


def leave_out_counters(records: Records, reserved: list[str], is_aggregated: bool) -> None:
    """Take such columns from the records', unless nothing else is there to forecast."""
    kinds: dict[str, Callable[[str], object]] = {
        "parts of the date": lambda name: _repeats_the_date(records, name),
        "counters": lambda name: _counts(records, name),
        "ids, which cannot be aggregated": lambda name: is_aggregated and _LABEL_NAME.fullmatch(name),
    }
    numeric = [name for name in records.other_columns if records.is_numeric(name)]
    for kind, is_of_kind in kinds.items():
        found = {name for name in numeric if name not in reserved and is_of_kind(name)}
        if found and len(found) < len(numeric):
            names = listed(name for name in numeric if name in found)
            records.notes.append(f"Left out as {kind}: {names}. --columns can name them.")
            numeric = [name for name in numeric if name not in found]
            records.other_columns = [name for name in records.other_columns if name not in found]


def _repeats_the_date(records: Records, name: str) -> bool:
    field = role_of(name)
    if field not in _FIELDS or not isinstance(records.stamps, pd.DatetimeIndex):
        return False
    stamps, numbers = records.stamps[:JUDGED_ROWS], records.leading_numbers(name, JUDGED_ROWS)[1]
    parts = (
        stamps.isocalendar().week
        if field == "week"
        else getattr(stamps, field.replace("weekday", "day_of_week"))
    )
    # However it is numbered, the same part of the date nearly always has the same number.
    cells = pd.DataFrame({"part": np.asarray(parts), "number": numbers}).value_counts()
    return bool(cells.groupby("part").max().sum() > 0.9 * len(numbers) and len(cells) < len(numbers) / 2)


def _counts(records: Records, name: str) -> bool:
    """Whether whole numbers run one way, in the file or in each series: evenly, or under an id's name."""
    in_file, in_time = records.leading_numbers(name, JUDGED_ROWS)
    if len(in_file) < LEAST_ROWS or (in_file % 1 > 0).any():
        return False
    series = records.series[:JUDGED_ROWS]
    for steps in (np.diff(in_file), np.diff(in_time)[series[1:] == series[:-1]]):
        steps = steps[~np.isnan(steps)]
        if len(steps) < LEAST_ROWS - 1 or not (usual := np.median(steps)):
            continue
        # A logger that restarts counts from 1 again. An hour or a day of the month does so far more often.
        runs_one_way = (steps * usual > 0).mean() > 0.99
        if runs_one_way and ((steps == usual).mean() > 0.9 or _ID_NAME.fullmatch(name)):
            return True
    return False
