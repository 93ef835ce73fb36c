"""Files whose rows are not the steps of one series, and the flag that fixes each kind."""

from itertools import combinations

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.rows import begins
from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.spellings import is_time_of_day
from distdf.data_provider.reading.dates.time_parts import role_of
from distdf.data_provider.reading.numbers.numerals import holds_numbers
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import distinct_cells

MAX_DUPLICATE_SHARE = 0.2
NEAR_TOLERANCE = 0.01  # of the rows may repeat a time even within their series
MAX_ID_COLUMNS = 4
SAMPLE_ROWS = 200_000


def refuse_mixed_series(records: Records) -> None:
    """Many rows with the same time are several series, or events, which must not be read as one series."""
    repeated, rows = int((~begins(records.series, records.stamps)).sum()), len(records.series)
    is_common = repeated > MAX_DUPLICATE_SHARE * rows
    columns = series_columns(records, NEAR_TOLERANCE if is_common else 0) if repeated > 2 else []
    # A few repeats are averaged, unless a column of text shows them to be those of another, short series.
    are_ids = columns and not any(_tells_time(records, name) or records.is_numeric(name) for name in columns)
    if repeated <= 2 or not (is_common or are_ids):
        return
    combine = "--aggregate sum or --aggregate mean (with --step, such as D or W, for a longer step)"
    if columns and not (parts := [name for name in columns if _tells_time(records, name)]):
        ids = quoted(",".join([*records.id_columns, *columns]), 200)
        fix = f"It holds several series: add --id_col {ids}. To combine them, add {combine}."
    elif columns:
        fix = (
            f"{listed(parts)} seems to tell the time too, but is not understood. Write the whole time in one "
            f"column, such as 2024-01-31 13:00, or combine the rows of each time with {combine}."
        )
    else:
        fix = f"If a column names its series, give it to --id_col. To combine the rows, add {combine}."
        if records.ids:
            fix = f"Ids that differ only in the spaces around them name one series. {fix}"
    raise DataError(
        f"{repeated:,} of {rows:,} rows repeat a time in {listed(records.time_columns)}. {fix} "
        "To take the rows as they come, add --time_col none."
    )


def series_columns(records: Records, tolerance: float) -> list[str]:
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
    return bool(role_of(name)) or (len(cells) > 0 and all(map(is_time_of_day, cells)))


def refuse_series_as_rows(first_column: pd.Series, values: np.ndarray, options: DataOptions) -> None:
    """For a table without a clock: rows that end raggedly, or that each have a name, may be series."""
    width = values.shape[1]
    if options.time_across is not None or width < 6:
        return
    is_empty = np.isnan(values)
    lengths = (~is_empty).sum(axis=1)
    is_padded = (is_empty == (np.arange(width) >= lengths[:, None])).all(axis=1) & (lengths > 0)
    ragged = is_padded & (lengths < width)
    # Channels that start or stop at different times leave such rows too, but sorted by their length.
    turns = np.diff(lengths)
    is_mixed = ((turns > 0).any() and (turns < 0).any()) or width > len(values)
    is_ragged = is_padded.mean() > 0.9 and ragged.mean() > 0.1 and (lengths[ragged] < width - 1).any()
    if (is_ragged and is_mixed) or (not holds_numbers(first_column) and first_column.is_unique):
        raise DataError(
            "It has no times, and its rows have names or end early, as series do. If each row is a "
            "series, add --time_across 1. If each row is a time step, add --time_across 0."
        )
