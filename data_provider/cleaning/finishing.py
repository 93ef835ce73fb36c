"""From rows and their layout to a table with its holes filled."""

from collections.abc import Callable

import numpy as np

from distdf.data_provider.cleaning.covariates import fill_known
from distdf.data_provider.cleaning.public_holidays import calendar_notes, holiday_columns
from distdf.data_provider.cleaning.regularise import one_row_a_step
from distdf.data_provider.cleaning.rows import Rows, before_last_value, begins, spans
from distdf.data_provider.cleaning.seasonal_fill import fill_by_season
from distdf.data_provider.cleaning.training_rows import every_row
from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.frequency.marks import calendar_marks
from distdf.data_provider.frequency.steps import DAY
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Planned, Series, Table


def split_off_plans(rows: Rows, layout: Layout) -> tuple[Rows, Planned | None]:
    """At most one row for each step up to each series' last value, and the known values after it."""
    if layout.absent != "skip":
        rows = one_row_a_step(rows, layout)
    if (has_rows := before_last_value(rows.values, rows.series)).all():
        return rows, None
    if not has_rows.any():
        raise DataError(f"No series has values of all of {listed(layout.ends_with or layout.columns)}.")
    later = rows.where(~has_rows)
    planned = Planned(rows.ids, later.series, later.stamps, later.known)
    return rows.where(has_rows), planned if layout.known_columns else None


def finish_table(
    rows: Rows, breaks: np.ndarray, planned: Planned | None, layout: Layout, training: Callable = every_row
) -> Table:
    """A table that is yet to be named. `breaks` are the rows after a long gap.

    `training` tells from the rows' series and stamps which of them may decide how covariates are filled.
    """
    ids, notes, is_first = rows.ids, rows.notes, begins(rows.series)
    is_first[breaks] = True
    parts = is_first.cumsum(dtype=np.int32)

    seasons = _seasons(layout)
    observed = ~np.isnan(rows.values)
    if not observed.all():
        fill_by_season(rows.values, parts, seasons)
        if len(breaks):
            fill_by_season(rows.values, rows.series, ())
        has_begun = _begun_rows(rows, layout)
        if not has_begun.all():
            rows, observed, parts = rows.where(has_begun), observed[has_begun], parts[has_begun]
        if filled := (~observed & ~np.isnan(rows.values)).sum():
            notes.append(f"Filled {counted(filled, 'cell')} from the past; filled labels are not scored.")
    starts, lengths = spans(parts)
    del parts, is_first
    if ids and len(lost := np.setdiff1d(np.arange(len(ids)), rows.series[starts])):
        notes.append(f"No row is left of series {listed(ids[code] for code in lost)}.")
    if layout.known_columns:
        fill_known(rows, layout.known_columns, seasons, training(rows.series, rows.stamps))
    notes += calendar_notes(rows.stamps, layout)
    return Table(
        name="",
        benchmark=None,
        values=rows.values,
        observed=None if observed.all() else observed,
        index=rows.stamps,
        position=layout.positions(rows.stamps),
        marks=calendar_marks(rows.stamps, layout.freq),
        series=[
            Series(ids[rows.series[start]] if ids else None, start, start + length)
            for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)
        ],
        layout=layout,
        notes=notes,
        known=np.hstack([rows.known, holiday_columns(rows.stamps, layout)]),
        planned=planned,
    )


def _begun_rows(rows: Rows, layout: Layout) -> np.ndarray:
    """The filled `rows` at which every channel has had a value, or with own spans any."""
    unfilled = np.isnan(rows.values)
    if layout.own_spans:
        rows.values[unfilled] = np.nan  # NaNs differ in their bits, which the digest would see
        return ~unfilled.all(axis=1)
    has_begun, latest = ~unfilled.any(axis=1), quoted(layout.columns[int(unfilled.sum(axis=0).argmax())])
    if not has_begun.any():
        raise DataError(
            f"No row has a value, now or earlier, of every channel, least of all {latest}. See --columns."
        )
    if early := (~has_begun).sum():
        dropped = counted(early, "row")
        rows.notes.append(f"Dropped {dropped} at the start, before the first value of {latest}.")
    return has_begun


def _seasons(layout: Layout) -> list[int]:
    """The season, and the week where that is a day. None for rows that are taken as they come."""
    if layout.absent == "skip":
        return []
    if layout.grid:
        week = len(layout.grid.slots) if layout.grid.cycle == "week" else layout.season
        return sorted({layout.season, week})
    is_a_day = layout.step.unit == "us" and layout.season * layout.step.size == DAY
    return [layout.season, 7 * layout.season] if is_a_day else [layout.season]
