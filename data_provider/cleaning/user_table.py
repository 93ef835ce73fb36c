"""The steps from a user's sheet to its table, for a training file and for the files that follow it."""

from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import pandas as pd

from distdf.data_provider.cleaning.advice import refuse_mixed_series
from distdf.data_provider.cleaning.aggregation import aggregate
from distdf.data_provider.cleaning.channels import cut_ends, named_columns, read_channels
from distdf.data_provider.cleaning.counters import leave_out_counters
from distdf.data_provider.cleaning.covariates import describe_known, encode_known
from distdf.data_provider.cleaning.date_outliers import leave_out_strays
from distdf.data_provider.cleaning.finishing import finish_table, split_off_plans
from distdf.data_provider.cleaning.last_check import refuse_invented_rows
from distdf.data_provider.cleaning.matching import (
    Source,
    align_stamps,
    for_stored_run,
    later_options,
    match_columns,
    matching_step,
    opened,
    refuse_magnitudes,
    source_name,
)
from distdf.data_provider.cleaning.public_holidays import canonical_place, holiday_names
from distdf.data_provider.cleaning.regularise import add_absent_rows
from distdf.data_provider.cleaning.rows import SAMPLE_ROWS, Rows
from distdf.data_provider.cleaning.settle_frequency import set_clock
from distdf.data_provider.cleaning.training_rows import every_row, training_rows
from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.frequency.steps import Step
from distdf.data_provider.options import STORED_FLAGS, DataOptions
from distdf.data_provider.reading.formats.wide import turn_down
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Table


def first_table(
    sheet: Sheet, options: DataOptions, name: str, own_spans: bool, trained: Layout | None
) -> Table:
    """The table of a training file, whose layout is learnt from it. What a `trained` run settled stands."""
    if trained:
        absent = options.absent or (None if trained.absent == "zero" else trained.absent)
        keep_codes = options.keep_codes or trained.from_earlier_reader
        time_col = options.time_col or (None if trained.time_columns or trained.time_across else "none")
        options = replace(options, absent=cast(Any, absent), keep_codes=keep_codes, time_col=time_col)
    holidays = options.holidays and canonical_place(options.holidays)
    turn_down(sheet, options, DataOptions())
    columns, named = named_columns(sheet, options)
    known_names = Names(sheet.cells.columns).require_all(options.known_cols, "--known_cols")
    if both := [name for name in known_names if name in named]:
        raise DataError(f"Column {quoted(both[0])} cannot be both a --target and in --known_cols.")
    records = Records(sheet, options, DataOptions(), named + columns + known_names)
    notes = records.notes
    leave_out_strays(records, options, bool(options.aggregate) or options.absent == "zero")
    records.other_columns = [name for name in records.other_columns if name not in known_names]
    if not options.aggregate:
        refuse_mixed_series(records)
    columns = [name for name in columns if name not in known_names]
    training = (
        every_row if own_spans else partial(training_rows, options=options, date_order=records.date_order)
    )
    if not columns:
        named_or_used = [*named, *trained.columns] if trained else named
        leave_out_counters(
            records, named_or_used, bool(options.aggregate), training(records.series, records.stamps)
        )
    columns, targets, values = read_channels(records, columns, named, options, own_spans)
    default = Names(targets).find_all("OT") if options.target == ("OT",) else []
    # With M every channel is a target, but only one that was named decides where a series ends.
    ends_with = tuple(targets if options.features != "M" else named or default)
    layout = replace(layout_of(records, columns, targets, options), ends_with=ends_with, own_spans=own_spans)
    has_rows = cut_ends(records, columns, values, layout, options, None)
    if trained and [column.name for column in trained.known_columns] == known_names:
        known_columns = trained.known_columns
    else:
        if known_names and has_rows.any():
            has_rows[has_rows] = training(records.series[has_rows], records.stamps[has_rows])
        known_columns = tuple(describe_known(records, name, has_rows) for name in known_names)
    known = encode_known(records, known_columns, known_names, notes)
    rows = Rows(records.series, records.stamps, values, known)
    layout = replace(layout, time_across=bool(sheet.id_columns), known_columns=known_columns)
    ids = records.ids
    del records, values, has_rows
    sheet.cells = pd.DataFrame()  # a long file's cells take as much memory as its table
    rows, layout = set_clock(rows, layout, options, notes, sheet.step)
    layout = replace(layout, season=sheet.season or layout.season)
    if holidays:
        layout = replace(
            layout,
            holidays=holidays,
            holiday_names=holiday_names(layout),
            holidays_version=version("holidays"),
        )
    rows, planned = split_off_plans(rows, ids, layout, notes)
    refuse_invented_rows(rows, layout, options)
    rows, breaks = add_absent_rows(rows, layout, notes)
    return described(finish_table(rows, breaks, planned, ids, layout, name, notes, training))


def layout_of(records: Records, columns: list[str], targets: list[str], options: DataOptions) -> Layout:
    """A training file's columns, spelling and flags. Its clock is yet to be set."""
    return Layout(
        columns=tuple(columns),
        targets=tuple(targets),
        time_columns=records.time_columns,
        id_col=records.id_col,
        step=Step(1, "number"),
        freq=None,
        timezone=(zone := getattr(records.stamps, "tz", None)) and str(zone),
        season=1,
        anchors=(),
        date_order=records.date_order,
        decimal=records.decimal,
        encoding=options.encoding or records.encoding,
        id_columns=records.id_columns,
        weeks=records.weeks,
        **{name: getattr(options, name) for name in STORED_FLAGS},
    )


def described(table: Table) -> Table:
    """The table, with a first note on its size and clock."""
    layout, (rows, channels) = table.layout, table.values.shape
    series = f", {len({part.id for part in table.series}):,} series" if layout.id_col else ""
    clock = (
        f"step {layout.clock} in {listed(layout.time_columns)}" if layout.time_columns else "no time column"
    )
    zone = f", time zone {layout.timezone}" if layout.timezone else ""
    size = f"{counted(rows, 'row')}, {counted(channels, 'channel')}{series}"
    table.notes.insert(0, f"{table.name}: {size}, {clock}{zone}.")
    return table


def reread_table(
    source: Source, layout: Layout, options: DataOptions | None = None, recent: int | None = None
) -> Table:
    """A whole later file, read as the training file was. `options` count only in their `READING_FLAGS`.

    With `recent`, empty and odd cells are named or refused only in so many last rows of each series.
    """
    options, trained_with = later_options(layout, options or DataOptions())
    with opened(source, options, trained_with) as sheet:
        try:
            table = _later_table(sheet, layout, options, trained_with, recent)
        except DataError as error:
            raise DataError(for_stored_run(str(error), layout)) from error.__cause__
    notes = [for_stored_run(note, layout) for note in table.notes]
    return replace(table, name=Path(source_name(source)).stem, notes=notes)


def _later_table(
    sheet: Sheet, layout: Layout, options: DataOptions, trained_with: DataOptions, recent: int | None
) -> Table:
    turn_down(sheet, options, trained_with)
    records, columns = match_columns(sheet, layout, options, trained_with)
    notes, names = records.notes, Names(sheet.cells.columns)
    known_names = [names.find(column.name) for column in layout.known_columns]
    if lacking := [column.name for column in layout.known_columns if not names.find(column.name)]:
        raise DataError(f"It lacks {listed(lacking)}, which the run was trained on with --known_cols.")
    id_columns = (
        layout.id_columns if len(layout.id_columns) == len(records.id_columns) else records.id_columns
    )
    layout = replace(
        layout,
        id_col=",".join(id_columns) or None,
        id_columns=id_columns,
        missing=options.missing,
        absent=options.absent or layout.absent,
        max_gap=layout.max_gap if options.max_gap is None else options.max_gap,
        aggregate=options.aggregate or layout.aggregate,
    )
    if not layout.follows_benchmark:
        are_events = bool(layout.aggregate) or layout.absent == "zero"
        leave_out_strays(records, replace(options, max_gap=layout.max_gap), are_events)
    if not layout.aggregate:
        refuse_mixed_series(records)
    stamps = align_stamps(records, layout)
    if not (layout.aggregate or layout.is_sparse or layout.absent == "zero"):
        judged = slice(SAMPLE_ROWS)
        layout = replace(layout, step=matching_step(stamps[judged], records.series[judged], layout.step))
    values = records.channels(columns)
    with_plans = replace(options, known_cols=trained_with.known_cols)
    cut_ends(records, columns, values, layout, with_plans, recent)
    known = encode_known(records, layout.known_columns, known_names, notes)
    refuse_magnitudes(records, layout)
    rows, ids = Rows(records.series, stamps, values, known), records.ids
    del records, values
    sheet.cells = pd.DataFrame()
    if layout.aggregate:
        rows = aggregate(rows, layout.step, layout.aggregate, layout.anchor_stamps(stamps)[:1], notes)
    del stamps
    rows, planned = split_off_plans(rows, ids, layout, notes)
    rows, breaks = add_absent_rows(rows, layout, notes)
    return finish_table(rows, breaks, planned, ids, layout, "", notes)
