"""Columns that only number the rows."""

import re

import numpy as np

from ..errors import listed
from ..reading.records import Records

LEAST_ROWS = 10
JUDGED_ROWS = 100_000
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|no|nr|num|number|index|idx|seq|sequence|serial|record|row|key)\.?)|.*[a-z](Id|ID|No)"
)


def leave_out_counters(records: Records, reserved: list[str]) -> None:
    """Take counters from the records' columns, unless nothing else is there to forecast."""
    numeric = [name for name in records.other_columns if records.is_numeric(name)]
    counters = [name for name in numeric if name not in reserved and _counts(records, name)]
    if counters and len(counters) < len(numeric):
        records.other_columns = [name for name in records.other_columns if name not in counters]
        records.notes.append(f"Left out as counters: {listed(counters)}. --columns can name them.")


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
