"""The steps from a user's training file to its table, and to the layout that is learnt on the way."""

from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any, cast

import pandas as pd

from distdf.data_provider.cleaning.aggregation import aggregate, are_readings
from distdf.data_provider.cleaning.channels import cut_ends, named_columns, read_channels
from distdf.data_provider.cleaning.counters import leave_out_counters
from distdf.data_provider.cleaning.covariates import describe_known, encode_known
from distdf.data_provider.cleaning.date_outliers import leave_out_strays
from distdf.data_provider.cleaning.finishing import finish_table, split_off_plans
from distdf.data_provider.cleaning.infer_frequency import fiscal_months, learn_grid, learn_step
from distdf.data_provider.cleaning.public_holidays import canonical_place, holiday_names
from distdf.data_provider.cleaning.refusals import refuse_invented_rows, refuse_mixed_series
from distdf.data_provider.cleaning.regularise import add_absent_rows, is_uneven
from distdf.data_provider.cleaning.rows import Rows, begins
from distdf.data_provider.cleaning.training_rows import every_row, training_rows
from distdf.data_provider.errors import DataError, quoted
from distdf.data_provider.frequency.marks import marks_freq
from distdf.data_provider.frequency.steps import Step, infer_step, parse_step
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.formats.wide import turn_down
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet
from distdf.data_provider.tables.layout import Layout, anchor_at
from distdf.data_provider.tables.table import Table


def first_table(sheet: Sheet, options: DataOptions, own_spans: bool, trained: Layout | None) -> Table:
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
    leave_out_strays(records, options.max_gap, bool(options.aggregate) or options.absent == "zero")
    records.other_columns = [name for name in records.other_columns if name not in known_names]
    if not options.aggregate:
        refuse_mixed_series(records)
    columns = [name for name in columns if name not in known_names]
    training = (
        every_row if own_spans else partial(training_rows, options=options, date_order=records.date_order)
    )
    if not columns:
        named_or_used = [*named, *trained.columns] if trained else named
        leave_out_counters(records, named_or_used, training(records.series, records.stamps))
    layout, values = read_channels(records, columns, named, own_spans)
    default = Names(layout.targets).find_all("OT") if options.target == ("OT",) else []
    # With M every channel is a target, but only one that was named decides where a series ends.
    layout = replace(layout, ends_with=layout.targets if options.features != "M" else tuple(named or default))
    has_rows = cut_ends(records, list(layout.columns), values, layout)
    if trained and [column.name for column in trained.known_columns] == known_names:
        known_columns = trained.known_columns
    else:
        if known_names and has_rows.any():
            has_rows[has_rows] = training(records.series[has_rows], records.stamps[has_rows])
        known_columns = tuple(describe_known(records, name, has_rows) for name in known_names)
    known = encode_known(records, known_columns, known_names, records.notes)
    rows = Rows(records.series, records.stamps, values, known, records.ids, records.notes)
    layout = replace(layout, time_across=bool(sheet.id_columns), known_columns=known_columns)
    del records, values, has_rows
    sheet.cells = pd.DataFrame()  # a long file's cells take as much memory as its table
    rows, layout = _set_clock(rows, layout, options, sheet)
    if holidays:
        names = holiday_names(layout)
        layout = replace(layout, holidays=holidays, holiday_names=names, holidays_version=version("holidays"))
    rows, planned = split_off_plans(rows, layout)
    refuse_invented_rows(rows, layout, options)
    rows, breaks = add_absent_rows(rows, layout)
    return finish_table(rows, breaks, planned, layout, training)


def _set_clock(rows: Rows, layout: Layout, options: DataOptions, sheet: Sheet) -> tuple[Rows, Layout]:
    """The rows, aggregated if that was asked for, and the layout with its clock. The `sheet` may state it."""
    is_dated, absent = isinstance(rows.stamps, pd.DatetimeIndex), options.absent
    step = _given_step(rows, options)
    if step and options.aggregate:
        if not absent and options.aggregate == "sum" and not are_readings(rows.sample()):
            absent = "zero"
        origin = None if options.step or options.freq else rows.stamps[:1]
        rows = aggregate(rows, step, options.aggregate, origin)
    sample = rows.sample()
    continues = ~begins(sample.series)[1:]
    if not step and sheet.step and sheet.step.is_monthly:  # months alone can be mistaken for days
        step = sheet.step
    fiscal = None if step else fiscal_months(sample.stamps)
    step = Step(1, "MS") if fiscal else step or learn_step(sample.stamps, continues)
    if step is None and is_dated:
        raise DataError("Too few rows: no series has two different times.")
    step, grid = step or Step(1, "number"), None
    if options.aggregate or not options.step:
        grid = fiscal or learn_grid(sample.stamps, continues, step)
    if absent == "zero":  # then a closed day is a day without sales
        step = Step(1, "D") if step.unit == "B" and not options.step else step
        grid = grid if grid and grid.cycle in ("month", "quarter") else None
    if not absent and not options.step and is_uneven(sample, grid or step):
        absent, grid = "skip", None
        rows.notes.append(
            "Its times are too uneven for a step, so rows are taken as they come and forecast dates are "
            "rough. For a true step, add --step (h, D, W…) with --aggregate sum or --aggregate mean."
        )
    freq = marks_freq(options.freq) if options.freq else step.freq
    return rows, replace(
        layout,
        step=step,
        grid=grid,
        freq=freq if is_dated else None,
        season=sheet.season or (grid or step).season,
        anchors=(anchor_at(rows.stamps, int(rows.stamps.argmin()), 0),),
        absent=absent or "missing",
        is_sparse=bool(grid) or infer_step(sample.stamps, continues) != step,
    )


def _given_step(rows: Rows, options: DataOptions) -> Step | None:
    """The step of the flags. `--aggregate` alone gives the one in which the records are dated."""
    if text := options.step or (options.aggregate and options.freq):
        step = parse_step(text, "--step" if options.step else "--freq")
        if isinstance(rows.stamps, pd.DatetimeIndex) != (is_plain := step.unit == "number"):
            return step
        wanted = (
            "a step with a unit, such as h, D or MS" if is_plain else "dates, or a plain number as the step"
        )
        raise DataError(f"A step of {step} does not suit its times. It needs {wanted}.")
    if not options.aggregate:
        return None
    rows = rows.sample()
    learnt = learn_step(rows.stamps, ~begins(rows.series)[1:])
    if learnt and is_uneven(rows, learnt):
        raise DataError(
            "Its records come at uneven times. Say with --step what to aggregate to: h, D, W, MS…"
        )
    return Step(1, "D") if learnt and learnt.unit == "B" and options.aggregate == "sum" else learnt
