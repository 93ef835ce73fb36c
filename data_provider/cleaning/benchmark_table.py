"""From a sheet to a table whose rows are taken as they come, as the benchmarks' protocol has it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distdf.data_provider.catalogue import CATALOGUE
from distdf.data_provider.cleaning.advice import refuse_mixed_series
from distdf.data_provider.cleaning.channels import cut_ends, named_columns, read_channels
from distdf.data_provider.cleaning.finishing import finish_table
from distdf.data_provider.cleaning.regularise import add_absent_rows
from distdf.data_provider.cleaning.rows import Rows
from distdf.data_provider.cleaning.user_table import described, layout_of
from distdf.data_provider.errors import DataError, counted
from distdf.data_provider.frequency.marks import marks_freq
from distdf.data_provider.frequency.steps import Step, infer_step
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet
from distdf.data_provider.tables.layout import Layout, anchor_at
from distdf.data_provider.tables.table import Table


def benchmark_table(
    sheet: Sheet, options: DataOptions, name: str, benchmark: str | None, own_spans: bool
) -> Table:
    """`benchmark` is the catalogue's name for the set that the sheet holds, if it has one."""
    columns, named = named_columns(sheet, options)
    records = Records(sheet, options, DataOptions(), reserved=named + columns)
    notes = records.notes
    refuse_mixed_series(records)
    columns, targets, values = read_channels(records, columns, named, options, own_spans)
    if options.is_pems and (holes := np.isnan(values).sum()):
        notes.append(
            f"Filled {counted(holes, 'missing cell')} forward, then backward, as the PEMS protocol does."
        )
        values = np.array(pd.DataFrame(values).ffill().bfill(), order="C")
    layout = replace(layout_of(records, columns, targets, options), own_spans=own_spans)
    has_rows = cut_ends(records, columns, values, layout, options, None)
    rows = Rows(records.series, records.stamps, values, np.empty((len(values), 0), np.float32))
    layout = _with_clock(layout, rows, options, benchmark)
    rows, breaks = add_absent_rows(rows.where(has_rows), layout, None, notes)
    table = described(finish_table(rows, breaks, None, records.ids, layout, name, notes, None))
    if benchmark and not layout.id_col:  # published cycles count a benchmark's rows, gaps or not
        table.position[:] = np.arange(len(rows) - len(table.values), len(rows))
    return replace(table, benchmark=benchmark)


def _with_clock(layout: Layout, rows: Rows, options: DataOptions, benchmark: str | None) -> Layout:
    stamps, is_dated = rows.stamps, isinstance(rows.stamps, pd.DatetimeIndex)
    step = infer_step(stamps, np.diff(rows.series) == 0)
    if step is None and is_dated:
        raise DataError("Too few rows: no series has two different times.")
    step = step or Step(1, "number")
    anchors = [anchor_at(stamps, int(stamps.argmin()), 0)]
    if benchmark and not layout.id_col and stamps.is_monotonic_increasing:
        irregular = np.flatnonzero(step.count(stamps[1:], stamps[:-1]) != 1) + 1
        anchors += [anchor_at(stamps, int(row), int(row)) for row in irregular]
    entry = CATALOGUE.get(benchmark or ("PEMS08" if options.is_pems else ""))
    freq = marks_freq(options.freq) if options.freq else "h" if entry else step.freq
    return replace(
        layout,
        step=step,
        freq=freq if is_dated else None,
        season=entry.season if entry else step.season,
        anchors=tuple(anchors),
        protocol="benchmark",
    )
