"""From a sheet to a table whose rows are taken as they come, as the benchmarks' protocol has it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distdf.data_provider.catalogue import CATALOGUE
from distdf.data_provider.cleaning.advice import refuse_mixed_series
from distdf.data_provider.cleaning.choosing import choose_channels, named_columns, without_late_channels
from distdf.data_provider.cleaning.forward_fill import (
    before_last_value,
    begun_rows,
    fill_from_past,
    report_missing,
)
from distdf.data_provider.cleaning.inspection import describe, report_time, report_values
from distdf.data_provider.errors import DataError, counted, listed
from distdf.data_provider.frequency.marks import calendar_marks, marks_freq
from distdf.data_provider.frequency.steps import Step, infer_step
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.records import Channels, Records
from distdf.data_provider.reading.sheet import Sheet
from distdf.data_provider.tables.layout import Layout, anchor_at
from distdf.data_provider.tables.table import Series, Table


def build_table(sheet: Sheet, options: DataOptions, name: str, benchmark: str | None) -> Table:
    columns, targets = named_columns(sheet, options)
    records = Records(sheet, options, DataOptions(), reserved=targets + columns)
    refuse_mixed_series(records)
    columns, targets = choose_channels(records, columns, targets, options)
    channels = records.channels(columns)
    has_rows = before_last_value(channels.values, records.series)
    if options.is_pems:
        channels = replace(channels, values=_fill_as_published(channels.values, records.notes))
    observed = fill_from_past(channels.values, records.series)
    if options.features == "M" or len(columns) > len(targets):
        needed = [] if options.features == "M" else targets
        channels, observed = without_late_channels(channels, observed, needed, records, options)
    used = _usable_rows(channels, observed, has_rows, records, options)
    if options.features == "M":
        targets = channels.names

    values, stamps, series = channels.values, records.stamps, records.series
    if not used.all():
        values, observed, stamps, series = values[used], observed[used], stamps[used], series[used]
    layout = _layout(records, channels.names, targets, options, benchmark)
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    ranges = [
        Series(records.ids[series[start]] if records.ids else None, int(start), int(stop))
        for start, stop in zip(starts, [*starts[1:], len(series)], strict=True)
    ]
    notes = [
        describe(name, values.shape, len(ranges), layout),
        *records.notes,
        *report_time(stamps, series, layout.step),
        *report_values(values, channels.names),
    ]
    is_by_row = _counts_rows(records, benchmark)
    return Table(
        name=name,
        benchmark=benchmark,
        values=values,
        observed=None if observed.all() else observed,
        index=stamps,
        marks=calendar_marks(stamps, layout.freq),
        position=np.flatnonzero(used) if is_by_row else layout.positions(stamps),
        series=ranges,
        layout=layout,
        notes=notes,
    )


def _fill_as_published(values: np.ndarray, notes: list[str]) -> np.ndarray:
    if not (count := int(np.isnan(values).sum())):
        return values
    notes.append(
        f"Filled {counted(count, 'missing cell')} forward, then backward, as the PEMS protocol does."
    )
    return np.array(pd.DataFrame(values).ffill().bfill(), order="C")


def _usable_rows(
    channels: Channels, observed: np.ndarray, has_rows: np.ndarray, records: Records, options: DataOptions
) -> np.ndarray:
    """The rows from where every channel has begun to where the last one ends."""
    notes = report_missing(channels, observed, has_rows, records.row_numbers, options.missing)
    dropped: list[str] = []
    used = begun_rows(channels.values, channels.names, has_rows, dropped) & has_rows
    if filled := int((~observed[used]).sum()):
        notes.append(f"Filled {counted(filled, 'cell')} from the past; filled labels are not scored.")
    notes += dropped
    if not has_rows.all():
        notes.append(f"Dropped {counted((~has_rows).sum(), 'row')} without values at the end.")
    if records.ids and (lost := np.setdiff1d(records.series, records.series[used])).size:
        notes.append(f"No row is left of series {listed(records.ids[code] for code in lost)}.")
    records.notes += notes
    return used


def _counts_rows(records: Records, benchmark: str | None) -> bool:
    """Published cycles count a benchmark's rows, gaps or not. Elsewhere they follow the clock."""
    return benchmark is not None and records.ids is None


def _layout(
    records: Records, columns: list[str], targets: list[str], options: DataOptions, benchmark: str | None
) -> Layout:
    stamps, is_dated = records.stamps, isinstance(records.stamps, pd.DatetimeIndex)
    step = infer_step(stamps, np.diff(records.series) == 0)
    if step is None and is_dated:
        raise DataError("Too few rows: no series has two different times.")
    step = step or Step(1, "number")
    anchors = [anchor_at(stamps, int(stamps.argmin()), 0)]
    if _counts_rows(records, benchmark) and stamps.is_monotonic_increasing:
        irregular = np.flatnonzero(step.count(stamps[1:], stamps[:-1]) != 1) + 1
        anchors += [anchor_at(stamps, int(row), int(row)) for row in irregular]
    entry = CATALOGUE.get(benchmark or ("PEMS08" if options.is_pems else ""))
    freq = marks_freq(options.freq) if options.freq else "h" if entry else step.freq
    zone = getattr(stamps, "tz", None)
    return Layout(
        columns=tuple(columns),
        targets=tuple(targets),
        time_columns=records.time_columns,
        id_col=records.id_col,
        step=step,
        freq=freq if is_dated else None,
        timezone=zone and str(zone),
        season=entry.season if entry else step.season,
        anchors=tuple(anchors),
        date_order=records.date_order,
        decimal=records.decimal,
        encoding=options.encoding or records.encoding,
        sheet=options.sheet,
        na_values=options.na_values,
        missing=options.missing,
        protocol="benchmark",
    )
