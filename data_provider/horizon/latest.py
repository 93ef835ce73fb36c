"""The last rows of a file, read as the training file was, and the steps that follow them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.advice import refuse_mixed_series
from distdf.data_provider.cleaning.forward_fill import before_last_value, fill_from_past, report_missing
from distdf.data_provider.cleaning.inspection import report_time, report_values
from distdf.data_provider.cleaning.matching import (
    align_stamps,
    later_options,
    match_columns,
    matching_step,
    opened,
    source_name,
)
from distdf.data_provider.errors import DataError, blaming, counted, listed, quoted
from distdf.data_provider.frequency.marks import calendar_marks
from distdf.data_provider.horizon.future import future_of
from distdf.data_provider.loading.load import reread_table
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Table


@dataclass(frozen=True, eq=False)
class Latest:
    """The input of a forecast, with one entry for each series."""

    ids: list[str] | None
    history: np.ndarray  # float64 [series, seq_len, channels] in original units
    history_marks: np.ndarray  # float32 [series, seq_len, marks]
    horizon_marks: np.ndarray  # float32 [series, pred_len, marks]
    position: np.ndarray  # int64 [series], of the first forecast step
    history_times: list[pd.Index]  # dates, or step numbers
    horizon_times: list[pd.Index]
    notes: list[str]
    history_known: np.ndarray | None = None  # float32 [series, seq_len, known]; None for a benchmark
    horizon_known: np.ndarray | None = None


def read_latest(
    source: str | Path | pd.DataFrame,
    layout: Layout,
    seq_len: int,
    pred_len: int,
    options: DataOptions | None = None,
) -> Latest:
    """The last `seq_len` rows of each series. `options` matter only for how the source is spelled."""
    options = options or DataOptions()
    if not layout.follows_benchmark:
        table = reread_table(source, layout, options, recent=seq_len)
        with blaming(source_name(source)):
            return _latest_of_table(table, seq_len, pred_len, options)
    options, usual = later_options(layout, options)
    with opened(source, options, usual, layout.revision) as sheet:
        return _latest(sheet, layout, seq_len, pred_len, options, usual)


def _latest_of_table(table: Table, seq_len: int, pred_len: int, options: DataOptions) -> Latest:
    future = future_of(table, pred_len, options)
    starts, stops = np.array([series[1:] for series in future.series]).T
    is_long = stops - starts >= seq_len
    if not is_long.any():
        subject = "its longest series" if table.layout.id_col else "it"
        since = " since its last long gap" if len(table.series) > len(starts) else ""
        raise DataError(
            f"The run needs the last {seq_len:,} rows, and {subject} has {(stops - starts).max():,}{since}."
        )
    ids, notes = np.array([series.id for series in future.series], object), table.notes + future.notes
    if not is_long.all():
        notes.append(f"Not forecast, for want of {seq_len:,} rows: series {listed(ids[~is_long])}.")
    rows = stops[is_long, None] + np.arange(-seq_len, 0)
    return Latest(
        ids=ids[is_long].tolist() if table.layout.id_col else None,
        history=table.values[rows],
        history_marks=table.marks[rows],
        horizon_marks=future.marks[is_long],
        position=future.position[is_long],
        history_times=[table.index[stop - seq_len : stop] for stop in stops[is_long]],
        horizon_times=[future.times[at * pred_len : (at + 1) * pred_len] for at in np.flatnonzero(is_long)],
        notes=notes,
        history_known=table.known[rows],
        horizon_known=future.known[is_long],
    )


def _latest(
    sheet: Sheet, layout: Layout, seq_len: int, pred_len: int, options: DataOptions, usual: DataOptions
) -> Latest:
    records, columns = match_columns(sheet, layout, options, usual)
    refuse_mixed_series(records)
    stamps = align_stamps(records, layout)
    step = matching_step(stamps, records.series, layout.step)
    channels = records.channels(columns)
    has_rows = before_last_value(channels.values, records.series)
    if not has_rows.all():
        records.notes.append(f"Dropped {counted((~has_rows).sum(), 'row')} without values at the end.")
    observed = fill_from_past(channels.values, records.series)
    series, rows = _last_rows(records, channels.values, has_rows, columns, seq_len)

    used = np.zeros(len(stamps), bool)
    used[rows] = True
    notes = records.notes + report_missing(channels, observed, used, records.row_numbers, options.missing)
    if not observed[used].all():
        notes.append("Missing cells are filled from the past.")
    notes += report_time(stamps[used], records.series[used], step)
    notes += report_values(channels.values[used], columns, constants=False)

    past = [stamps[window] for window in rows]
    future = [step.following(times, pred_len) for times in past]
    all_future = future[0].append(future[1:])
    history_marks, horizon_marks = (
        calendar_marks(times, layout.freq) for times in (stamps[used], all_future)
    )
    return Latest(
        ids=[records.ids[code] for code in series] if records.ids else None,
        history=channels.values[rows],
        history_marks=history_marks.reshape(len(rows), seq_len, history_marks.shape[1]),
        horizon_marks=horizon_marks.reshape(len(rows), pred_len, horizon_marks.shape[1]),
        position=layout.positions(all_future[::pred_len]),
        history_times=past,
        horizon_times=future,
        notes=notes,
    )


def _last_rows(
    records: Records, values: np.ndarray, has_rows: np.ndarray, columns: list[str], seq_len: int
) -> tuple[np.ndarray, np.ndarray]:
    """The series that have a full history, and its records [series, seq_len]."""
    starts = np.flatnonzero(np.diff(records.series, prepend=-1))
    lengths = np.add.reduceat(has_rows, starts, dtype=np.int64)
    complete = np.add.reduceat(has_rows & ~np.isnan(values).any(axis=1), starts, dtype=np.int64)
    series = np.flatnonzero(complete >= seq_len)
    if not len(series):
        longest = int(lengths.argmax())
        if lengths[longest] < seq_len:
            subject = "its longest series" if records.ids else "it"
            raise DataError(
                f"The run needs the last {seq_len:,} rows, and {subject} has {lengths[longest]:,}."
            )
        record = starts[longest] + lengths[longest] - seq_len
        raise DataError(
            f"Row {records.row_numbers[record]:,} has no number in column "
            f"{quoted(columns[int(np.isnan(values[record]).argmax())])}, and no earlier row has one to "
            "fill it with. Add the value, or earlier rows."
        )
    if records.ids and len(series) < len(starts):
        short = listed(records.ids[code] for code in np.flatnonzero(complete < seq_len))
        records.notes.append(f"Not forecast, for want of {seq_len:,} rows of every channel: series {short}.")
    return series, (starts + lengths)[series, None] + np.arange(-seq_len, 0)
