"""The steps from a user's sheet to its table, for a training file and for the files that follow it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError, counted, listed, quoted
from ..holes import fill_from_past, report_missing
from ..inspection import describe
from ..layout import Layout, anchor_at
from ..marks import marks_freq
from ..options import DataOptions
from ..reading.across import turn_down
from ..reading.names import Names
from ..reading.records import Channels, Records
from ..reading.sheet import Sheet
from ..steps import Step, parse_step
from ..table import Table
from .advice import advise_on_repeats, refuse_mixed_series, suggest_across
from .aggregation import aggregate, aggregation_step, are_readings
from .choosing import choose_channels, named_columns, without_late_channels
from .counters import leave_out_counters
from .ends import before_the_end
from .far_values import report_far_values
from .finishing import finish_table
from .known import describe_known, encode_known
from .learning import learn_grid, learn_step
from .matching import align_stamps, match_columns, matching_step
from .public_holidays import canonical_place, holiday_names
from .regular import is_uneven
from .rows import Rows, begins, last_rows


def first_table(sheet: Sheet, options: DataOptions, name: str) -> Table:
    """The table of a training file, whose layout is learnt from it."""
    holidays = options.holidays and canonical_place(options.holidays)
    turn_down(sheet, options, DataOptions())
    columns, named = named_columns(sheet, options)
    known_names = Names(sheet.cells.columns).require_all(options.known_cols, "--known_cols")
    if both := [name for name in known_names if name in named]:
        raise DataError(f"Column {quoted(both[0])} cannot be both a --target and in --known_cols.")
    records = Records(sheet, options, DataOptions(), named + columns + known_names, revision=2)
    notes = records.notes
    records.other_columns = [name for name in records.other_columns if name not in known_names]
    if not options.aggregate:
        refuse_mixed_series(records)
        notes += advise_on_repeats(records)
    channels, targets = _channels(
        records, [name for name in columns if name not in known_names], named, options
    )
    ends_with = tuple(
        targets if options.features != "M" else named or Names(targets).find_all(",".join(options.target))
    )
    has_rows = _cut_ends(records, channels, ends_with, options, None)
    known_columns = tuple(describe_known(records, name, has_rows) for name in known_names)
    known = encode_known(records, known_columns, known_names, notes)
    rows = Rows(records.series, records.stamps, channels.values, known)
    layout = Layout(
        columns=tuple(channels.names),
        targets=tuple(targets),
        time_columns=records.time_columns,
        id_col=records.id_col,
        step=Step(1, "number"),
        freq=None,
        timezone=(zone := getattr(rows.stamps, "tz", None)) and str(zone),
        season=1,
        anchors=(),
        date_order=records.date_order,
        decimal=records.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
        na_values=options.na_values,
        missing=options.missing,
        revision=2,
        id_columns=records.id_columns,
        time_across=bool(sheet.id_columns),
        max_gap=options.max_gap,
        aggregate=options.aggregate,
        ends_with=ends_with,
        known_columns=known_columns,
    )
    ids = records.ids
    del records, channels, has_rows
    sheet.cells = pd.DataFrame()  # a long file's cells take as much memory as its table
    rows, layout = _learn_clock(rows, layout, options, notes)
    layout = replace(layout, season=sheet.season or layout.season)
    if holidays:
        layout = replace(layout, holidays=holidays, holiday_names=holiday_names(layout))
    table = finish_table(rows, ids, layout, name, notes, None)
    table.notes.insert(0, describe(name, table.values.shape, len({part.id for part in table.series}), layout))
    lowest, highest = table.values.min(axis=0), table.values.max(axis=0)
    if constant := [layout.columns[channel] for channel in np.flatnonzero(lowest == highest)]:
        table.notes.append(f"Constant: {listed(constant, 4)}.")
    return table


def later_table(
    sheet: Sheet, layout: Layout, options: DataOptions, usual: DataOptions, name: str, recent: int | None
) -> Table:
    """The table of a file that is read by a training file's layout."""
    turn_down(sheet, options, usual)
    records, columns = match_columns(sheet, layout, options, usual)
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
    if not layout.aggregate:
        refuse_mixed_series(records)
    stamps = align_stamps(records, layout)
    if not (layout.aggregate or layout.absent == "zero" or (layout.grid and layout.grid.cycle != "year")):
        layout = replace(layout, step=matching_step(stamps, records.series, layout.step))
    channels = records.channels(columns)
    ends_with = tuple(columns[layout.columns.index(name)] for name in layout.ends_with)
    _cut_ends(records, channels, ends_with, replace(options, known_cols=usual.known_cols), recent)
    known = encode_known(records, layout.known_columns, known_names, notes)
    rows, ids = Rows(records.series, stamps, channels.values, known), records.ids
    del records, channels
    sheet.cells = pd.DataFrame()
    if layout.aggregate:
        rows = aggregate(rows, layout.step, layout.aggregate, layout.anchor_stamps(stamps)[:1], notes)
    return finish_table(rows, ids, layout, name, notes, recent)


def _channels(
    records: Records, columns: list[str], named: list[str], options: DataOptions
) -> tuple[Channels, list[str]]:
    """The channels, and the targets among them."""
    if not columns:
        leave_out_counters(records, named)
    columns, targets = choose_channels(records, columns, named, options)
    channels = records.channels(columns)
    if not records.time_columns and not records.id_col:
        records.notes += suggest_across(records.first_column, channels.values, options)
    if len(columns) > 1 and options.features != "S" and np.isnan(channels.values).any():
        filled = replace(channels, values=channels.values.copy())
        observed = fill_from_past(filled.values, records.series)
        needed = named if options.features == "M" else targets
        channels, observed = without_late_channels(filled, observed, needed, records, options)
        channels.values[~observed] = np.nan
    return channels, channels.names if options.features == "M" else targets


def _cut_ends(
    records: Records, channels: Channels, ends_with: tuple[str, ...], options: DataOptions, recent: int | None
) -> np.ndarray:
    """Empty the channels after each series' end, and report on the rows before it. Returns which those are."""
    values, series, has_plans = channels.values, records.series, bool(options.known_cols)
    for name, channel in zip(channels.names, values.T, strict=True):
        if np.isnan(channel[0]) and np.isnan(channel).all():
            raise DataError(f"There is no number in column {quoted(name)}. Add its values.")
    has_rows = before_the_end(values, series, channels.names, ends_with, records.notes)
    if not has_plans and (empty := int(np.isnan(values[~has_rows]).all(axis=1).sum())):
        records.notes.append(f"Dropped {counted(empty, 'row')} without values at the end.")
    values[~has_rows] = np.nan
    told = last_rows(series, recent, has_rows)
    if np.isnan(values).any():
        records.notes += report_missing(
            channels, ~np.isnan(values), told, records.row_numbers, options.missing
        )
    records.notes += report_far_values(values, series, channels.names, told)
    return has_rows


def _learn_clock(rows: Rows, layout: Layout, options: DataOptions, notes: list[str]) -> tuple[Rows, Layout]:
    """The rows, aggregated if that was asked for, and the layout with its clock."""
    is_dated, absent = isinstance(rows.stamps, pd.DatetimeIndex), options.absent
    step = (
        aggregation_step(rows, options)
        if options.aggregate
        else options.step and parse_step(options.step) or None
    )
    if step and is_dated == (step.unit == "number"):
        wanted = (
            "a step with a unit, such as h, D or MS" if is_dated else "dates, or a plain number as the step"
        )
        raise DataError(f"A step of {step} does not suit its times. It needs {wanted}.")
    if step and options.aggregate:
        absent = absent or ("zero" if options.aggregate == "sum" and not are_readings(rows) else None)
        if options.step or options.freq:
            rows = aggregate(rows, step, options.aggregate, None, notes)
        else:
            rows = aggregate(rows, step, options.aggregate, rows.stamps[:1], notes)
    continues = ~begins(rows.series)[1:]
    step = step or learn_step(rows.stamps, continues)
    if step is None and is_dated:
        raise DataError("Too few rows: no series has two different times.")
    step, grid = step or Step(1, "number"), None
    if absent == "zero":
        step = Step(1, "D") if step.unit == "B" and not options.step else step
    elif options.aggregate or not options.step:
        grid = learn_grid(rows.stamps, continues, step)
    if not absent and not options.step and is_uneven(rows, grid or step):
        absent = "skip"
        notes.append(
            "Its times are too uneven for a step, so rows are taken as they come and forecast dates are "
            "rough. For a true step, add --step (h, D, W…) with --aggregate sum or --aggregate mean."
        )
    freq = marks_freq(options.freq) if options.freq else step.freq
    return rows, replace(
        layout,
        step=step,
        grid=grid,
        freq=freq if is_dated else None,
        season=(grid or step).season,
        anchors=(anchor_at(rows.stamps, int(rows.stamps.argmin()), 0),),
        absent=absent or "missing",
    )
