"""The last check on what was read: a forecast must not rest on rows that were lost or invented."""

import numpy as np

from distdf.data_provider.cleaning.regularise import advances, gap_limits
from distdf.data_provider.cleaning.rows import Rows, spans
from distdf.data_provider.errors import DataError, counted, quoted
from distdf.data_provider.frequency.steps import DAY
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.records import Records
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import format_stamp

MOST_LOST = 0.2  # of a column's filled cells
MOST_INVENTED = 10  # rows for each row of the file, not counting a series' longest gap
LEAST_GAPS = 5
FEW, MANY = 0.05, 0.25  # absent steps for each row; holidays are few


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
