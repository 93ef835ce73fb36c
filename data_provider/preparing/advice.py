"""Why times repeat in a file, and which flag mends it."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from ..errors import DataError, listed, quoted
from ..reading.names import name_key
from ..reading.records import Records
from ..reading.sheet import distinct_cells
from .rows import begins

MAX_DUPLICATE_SHARE = 0.2
MAX_ID_COLUMNS = 4
SAMPLE_ROWS = 200_000
_PART_OF_TIME = re.compile(
    r"(hour|hr|minute|min|second|time|day|weekday|week|month|quarter|period|interval|slot)s?(of\w+|no|num\w*)?"
)
_TIME_CELL = re.compile(r"\d{1,2}[:.h]\d\d\b.*|\d{1,2}\s?[ap]m", re.IGNORECASE)


def refuse_mixed_series(records: Records) -> None:
    """Many rows with the same time are several series, or events, which must not be read as one series."""
    repeated, rows = int((~begins(records.series, records.stamps)).sum()), len(records.series)
    if repeated <= max(2, MAX_DUPLICATE_SHARE * rows):
        return
    combine = "--aggregate sum or --aggregate mean (with --step, such as D or W, for a longer step)"
    columns = series_columns(records)
    if columns and not (parts := [name for name in columns if _tells_time(records, name)]):
        mend = f"It holds several series: add {id_flag(records, columns)}. To combine them, add {combine}."
    elif columns:
        mend = (
            f"{listed(parts)} seems to tell the time too, but is not understood. Write the whole time in one "
            f"column, such as 2024-01-31 13:00, or combine the rows of each time with {combine}."
        )
    else:
        mend = f"If they are records such as sales, combine those of each time with {combine}."
    raise DataError(
        f"{repeated:,} of {rows:,} rows repeat a time in {listed(records.time_columns)}. {mend} "
        "To take the rows as they come, add --time_col none."
    )


def advise_on_repeats(records: Records) -> list[str]:
    """A note for a file whose few repeated times are those of another, short series."""
    if (~begins(records.series, records.stamps)).sum() <= 2:
        return []
    columns = series_columns(records, tolerance=0)
    if not columns or any(_tells_time(records, name) or records.is_numeric(name) for name in columns):
        return []
    return [
        f"Times repeat only between values of {listed(columns)}: for series, add {id_flag(records, columns)}."
    ]


def id_flag(records: Records, columns: list[str]) -> str:
    return f"--id_col {quoted(','.join([*records.id_columns, *columns]), 200)}"


def series_columns(records: Records, tolerance: float = 0.01) -> list[str]:
    """The fewest columns under which no time repeats and each series has many rows; none if none do."""
    rows = slice(SAMPLE_ROWS)
    times = begins(records.series, records.stamps)[rows].cumsum()
    labels = {}
    for name in records.other_columns[:50]:
        codes, cells = distinct_cells(records.column(name).iloc[rows])
        is_numeric = records.is_numeric(name)
        if len(cells) < 2 or len(cells) > len(times) / 3:
            continue
        if not is_numeric or _could_name(records.numbers(name)[rows]):
            labels[name] = codes + 1
    names = sorted(labels, key=lambda name: (_tells_time(records, name), records.is_numeric(name)))[:8]
    for count in range(1, MAX_ID_COLUMNS + 1):
        for columns in combinations(names, count):
            series = records.series[rows].astype(np.int64)
            for name in columns:
                series = pd.factorize(series * (len(times) + 1) + labels[name])[0]
            repeats = 1 - len(pd.unique(series * (len(times) + 1) + times)) / len(times)
            if repeats <= tolerance and _is_steady(series, times):
                return [name for name in labels if name in columns]
    return []


def _could_name(numbers: np.ndarray) -> bool:
    """Whole numbers may be ids, and so may a few such as 1.1 and 1.2."""
    numbers = numbers[~np.isnan(numbers)]
    return not (numbers % 1).any() or len(pd.unique(numbers)) <= len(numbers) / 20


def _is_steady(series: np.ndarray, times: np.ndarray) -> bool:
    """Whether series have a row at many of the times that they span, as customers or amounts do not."""
    spans = pd.Series(times).groupby(series).agg(["min", "max"])
    return len(spans) <= len(times) / 3 and len(times) >= 0.3 * (spans["max"] - spans["min"] + 1).sum()


def _tells_time(records: Records, name: str) -> bool:
    cells = records.column(name).iloc[:20].dropna()
    looks_so = len(cells) > 0 and all(isinstance(cell, str) and _TIME_CELL.fullmatch(cell) for cell in cells)
    return bool(_PART_OF_TIME.fullmatch(name_key(name))) or (looks_so and not records.is_numeric(name))
