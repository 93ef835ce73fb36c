"""Files whose forecast would rest on rows that are mixed, lost or invented, and the flag that fixes each."""

from itertools import combinations

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.regularise import advances, gap_limits
from distdf.data_provider.cleaning.rows import Rows, begins, spans
from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.frequency.steps import DAY
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.spellings import is_time_of_day
from distdf.data_provider.reading.dates.time_parts import role_of
from distdf.data_provider.reading.numbers.numerals import holds_numbers
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import distinct_cells
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import format_stamp

MAX_DUPLICATE_SHARE = 0.2
NEAR_TOLERANCE = 0.01  # of the rows may repeat a time even within their series
MAX_ID_COLUMNS = 4
SAMPLE_ROWS = 200_000
MOST_LOST = 0.2  # of a column's filled cells
MOST_INVENTED = 10  # rows for each row of the file, not counting a series' longest gap
LEAST_GAPS = 5
FEW, MANY = 0.05, 0.25  # absent steps for each row; holidays are few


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


def refuse_series_as_rows(records: Records, values: np.ndarray) -> None:
    """For a table without a clock: rows that end raggedly, or that each have a name, may be series."""
    width, first_column = values.shape[1], records.column(records.other_columns[0])
    if records.options.time_across is not None or width < 6:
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


def refuse_lost_cells(records: Records, names: list[str], values: np.ndarray, has_rows: np.ndarray) -> None:
    """`values` are NaN where missing, and `has_rows` are the rows up to each series' end."""
    for name, channel in zip(names, values.T, strict=True):
        if not len(lost := records.lost_cells[name]):
            continue
        is_read = ~np.isnan(channel)
        starts, _ = spans(records.series)
        last = np.maximum.reduceat(np.where(is_read, np.arange(len(channel)), -1), starts)
        newest = lost[lost > last[records.series[lost]]]
        if not records.time_columns:  # then a footnote is a row too
            newest = newest[
                np.array([str(cell)[:1].isdigit() for cell in records.column(name).iloc[newest]], bool)
            ]
        if len(newest) > 2 or not has_rows[newest].all() or (len(newest) and len(names) == 1):
            where, record = f"its newest {counted(len(newest), 'cell')}", newest[0]
        elif len(lost) > max(2, MOST_LOST * (filled := len(lost) + is_read.sum())):
            where, record = f"{len(lost):,} of {filled:,} cells", lost[0]
        else:
            continue
        raise DataError(
            f"Column {quoted(name)} has no number in its usual unit in {where}, such as "
            f"{quoted(records.column(name).iloc[record])} in row {records.row_numbers[record]:,}. "
            "Fix the file or, to take such cells as missing, add --unreadable missing."
        )


def _lack_zeros(values: np.ndarray, layout: Layout, many_are_absent: bool) -> bool:
    """Whether counts or daily amounts are positive and, unless many rows are absent, come near 0."""
    are_counts = ~(values % 1 > 0).any(axis=0)
    is_judged = (are_counts | (layout.step.length >= DAY)) & (np.fmin.reduce(values, initial=np.nan) > 0)
    if not is_judged.any():
        return False
    least, tenth, usual, most = np.nanquantile(values[:, is_judged], [0, 0.1, 0.5, 1], axis=0)
    varies = most >= 2 * least
    is_near = (least <= usual / 4) | (least == 1) | ((least == tenth) & varies)
    return bool((is_near | (many_are_absent & (are_counts[is_judged] | varies))).any())


def refuse_invented_rows(rows: Rows, layout: Layout, options: DataOptions) -> None:
    """Outages explain absent rows. Gaps that recur, or that make up nearly all rows, mean a wrong step.

    Scattered gaps may be zeros.
    """
    if options.absent or layout.absent != "missing":
        return
    rows = rows.sample()
    absent = advances(rows, layout.clock) - 1  # before each row
    starts, lengths = spans(rows.series)
    absent[absent > gap_limits(layout, lengths).repeat(lengths)] = 0
    gaps = np.flatnonzero(absent)
    if len(gaps) < 2:
        return
    sizes, spacing = absent[gaps], np.diff(gaps)
    is_alike = np.abs(np.diff(sizes)) <= 0.15 * sizes[1:]
    if layout.is_dated:  # a longer step, such as weeks after days
        recurring = np.convolve(is_alike & (spacing == 1), np.ones(6), "same")[: len(spacing)] == 6
    else:  # a calendar that was taken for a counter, such as 1259 and then 1300
        recurring = is_alike & (np.abs(spacing - np.median(spacing)) <= 1) & (is_alike.mean() > 0.8)
    unexplained = np.add.reduceat(absent, starts) - np.maximum.reduceat(absent, starts)
    is_doubted = sizes[1:][recurring].sum() > len(rows) / 4 or unexplained.sum() > MOST_INVENTED * len(rows)
    if is_doubted and not options.step and options.max_gap is None:
        first = gaps[recurring.argmax()]
        raise DataError(
            f"At a step of {layout.clock}, {counted(sizes.sum(), 'row')} would be invented between its "
            f"{len(rows):,}, such as {absent[first]:,} after {format_stamp(rows.stamps[first - 1])}. If that "
            "step is right, add --absent missing, or --absent zero where no row means 0. "
            "To take the rows as they come, add --absent skip."
        )
    is_gappy = (np.add.reduceat(absent > 0, starts, dtype=int) >= LEAST_GAPS) & (unexplained > FEW * lengths)
    are_many = unexplained[is_gappy].sum() > MANY * lengths[is_gappy].sum()
    are_closed_hours = (is_alike & (sizes[1:] > 2)).mean() > 0.5
    if not are_closed_hours and _lack_zeros(rows.values[is_gappy.repeat(lengths)], layout, are_many):
        raise DataError(
            f"{counted(sizes.sum(), 'step')} have no row, and the values are never 0. "
            "If no row means 0, as with sales, add --absent zero. If it means unknown, add --absent missing."
        )
