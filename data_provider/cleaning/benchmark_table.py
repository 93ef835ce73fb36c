"""From a sheet to a table whose rows are taken as they come, as the benchmarks' protocol has it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distdf.data_provider.catalogue import CATALOGUE, Entry
from distdf.data_provider.cleaning.channels import cut_ends, named_columns, read_channels
from distdf.data_provider.cleaning.finishing import finish_table
from distdf.data_provider.cleaning.refusals import refuse_mixed_series
from distdf.data_provider.cleaning.regularise import add_absent_rows
from distdf.data_provider.cleaning.rows import Rows
from distdf.data_provider.errors import DataError, counted
from distdf.data_provider.frequency.marks import marks_freq
from distdf.data_provider.frequency.steps import Step, infer_step
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet
from distdf.data_provider.tables.layout import Layout, anchor_at
from distdf.data_provider.tables.table import Table


def benchmark_table(sheet: Sheet, options: DataOptions, entry: Entry | None, own_spans: bool) -> Table:
    """`entry` is the benchmark set by whose rules the sheet is read, if any."""
    columns, named = named_columns(sheet, options)
    is_upstream = options.protocol == "upstream" and not options.id_col
    if is_upstream or options.is_pems or (entry and entry.sha256):  # published errors include the codes
        options = replace(options, keep_codes=True)
    if is_upstream:
        records = _as_they_stand(sheet, options, named + columns)
    else:
        records = Records(sheet, options, DataOptions(), reserved=named + columns)
        refuse_mixed_series(records)
    layout, values = read_channels(records, columns, named, own_spans)
    last = tuple(named or ["OT"])  # upstream's loader for other files than ETT moves the target there
    if is_upstream and not (entry and entry.split_ends) and layout.columns[-len(last) :] != last:
        values = values.take(np.argsort(np.isin(layout.columns, last), kind="stable"), axis=1)
        moved = [tuple(sorted(names, key=last.__contains__)) for names in (layout.columns, layout.targets)]
        layout = replace(layout, columns=moved[0], targets=moved[1])
    if options.is_pems and (holes := np.isnan(values).sum()):
        records.notes.append(
            f"Filled {counted(holes, 'missing cell')} forward, then backward, as the PEMS protocol does."
        )
        values = np.array(pd.DataFrame(values).ffill().bfill(), order="C")
    has_rows = cut_ends(records, list(layout.columns), values, layout)
    known = np.empty((len(values), 0), np.float32)
    rows = Rows(records.series, records.stamps, values, known, records.ids, records.notes)
    # Published cycles count rows, gaps or not.
    counts_rows = (is_upstream or bool(entry and entry.sha256)) and not layout.id_col
    layout = _with_clock(layout, rows, options, entry, counts_rows)
    rows, breaks = add_absent_rows(rows.where(has_rows), layout)
    table = finish_table(rows, breaks, None, layout)
    if counts_rows:
        table.position[:] = np.arange(len(rows) - len(table.values), len(rows))
    return replace(table, benchmark=entry.name if entry else None)


def _as_they_stand(sheet: Sheet, options: DataOptions, named: list[str]) -> Records:
    """As upstream's loaders take them: in the file's order, and every column but `date` a channel."""
    if "date" in sheet.cells and not options.time_col:
        options = replace(options, time_col="date")
        is_filled = sheet.cells.notna().any()
        named = [*named, *is_filled.index[is_filled].drop("date", errors="ignore")]
    return Records(sheet, options, DataOptions(date_order="mdy"), named, keeps_order=True)


def _with_clock(
    layout: Layout, rows: Rows, options: DataOptions, entry: Entry | None, counts_rows: bool
) -> Layout:
    stamps, is_dated = rows.stamps, isinstance(rows.stamps, pd.DatetimeIndex)
    step = infer_step(stamps if layout.id_col else stamps.sort_values(), np.diff(rows.series) == 0)
    if step is None and is_dated:
        raise DataError("Too few rows: no series has two different times.")
    step = step or Step(1, "number")
    anchors = [anchor_at(stamps, int(stamps.argmin()), 0)]
    if counts_rows and stamps.is_monotonic_increasing:
        irregular = np.flatnonzero(step.count(stamps[1:], stamps[:-1]) != 1) + 1
        anchors += [anchor_at(stamps, int(row), int(row)) for row in irregular]
    entry = entry or (CATALOGUE["PEMS08"] if options.is_pems else None)
    freq = marks_freq(options.freq) if options.freq else "h" if entry and entry.sha256 else step.freq
    return replace(
        layout,
        step=step,
        freq=freq if is_dated else None,
        season=(entry and entry.season) or step.season,
        horizons=entry.horizons if entry else (),
        anchors=tuple(anchors),
        protocol="benchmark",
    )
