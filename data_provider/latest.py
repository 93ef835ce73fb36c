"""The last rows of a file, read as the training file was, and the steps that follow them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from .building import refuse_mixed_series
from .errors import DataError, blaming, counted, listed, nearest, quoted
from .holes import before_last_value, fill_from_past, report_missing
from .inspection import report_time, report_values
from .layout import Layout
from .marks import calendar_marks
from .options import DataOptions
from .reading.files import read_sheet, require_file
from .reading.names import Names
from .reading.records import Records
from .reading.sheet import Sheet, sheet_of_frame
from .steps import Step, infer_step

_SPELLING_FLAGS = ("timezone", "date_order", "decimal", "encoding", "sheet")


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


def read_latest(
    source: str | Path | pd.DataFrame,
    layout: Layout,
    seq_len: int,
    pred_len: int,
    options: DataOptions | None = None,
) -> Latest:
    """The last `seq_len` rows of each series. `options` matter only for how the source is spelled."""
    options = options or DataOptions()
    options = replace(options, na_values=options.na_values + layout.na_values)
    if layout.missing == "error":
        options = replace(options, missing="error")
    spelling = {name: getattr(layout, name) for name in _SPELLING_FLAGS}
    usual = DataOptions(time_col=",".join(layout.time_columns) or "none", **spelling)
    if isinstance(source, pd.DataFrame | pd.Series):
        with blaming("DataFrame"):
            return _latest(sheet_of_frame(source), layout, seq_len, pred_len, options, usual)
    path = Path(source).expanduser()
    require_file(path)
    with blaming(path):
        return _latest(read_sheet(path, options, usual), layout, seq_len, pred_len, options, usual)


def _latest(
    sheet: Sheet, layout: Layout, seq_len: int, pred_len: int, options: DataOptions, usual: DataOptions
) -> Latest:
    records, columns = _match_columns(sheet, layout, options, usual)
    refuse_mixed_series(records)
    stamps, step = _align_clock(records, layout)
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


def _match_columns(
    sheet: Sheet, layout: Layout, options: DataOptions, usual: DataOptions
) -> tuple[Records, list[str]]:
    """The records, and their names for the layout's channels."""
    names = Names(sheet.cells.columns)
    if layout.id_col and not options.id_col:
        options = replace(options, id_col=names.find(layout.id_col))
    found = [names.find(name) for name in layout.columns]
    columns = list(dict.fromkeys(name for name in found if name is not None))
    records = Records(sheet, options, usual, reserved=columns)
    if len(columns) == len(layout.columns):
        return records, columns
    if names.names == [str(number) for number in range(len(names.names))]:
        numeric = [name for name in records.other_columns if records.is_numeric(name)]
        if len(numeric) == len(layout.columns):
            records.notes.append(f"The columns have no names, and are taken to be {listed(layout.columns)}.")
            return records, numeric
    absent = [
        wanted
        for wanted, name in zip(layout.columns, found, strict=True)
        if name is None or (name != wanted and found.count(name) > 1)
    ]
    spare = [name for name in records.other_columns if name not in columns]
    raise DataError(
        f"It lacks {counted(len(absent), 'column')} that the run was trained on: {listed(absent)}."
        f"{nearest(absent[0], spare)} It has {listed(names.names, 20)}."
    )


def _align_clock(records: Records, layout: Layout) -> tuple[pd.Index, Step]:
    """The stamps on the training file's clock, and the step that continues them."""
    stamps, step = records.stamps, layout.step
    if layout.is_dated and not isinstance(stamps, pd.DatetimeIndex):
        raise DataError(
            f"The run was trained with dates (in {listed(layout.time_columns)}), and none were found. "
            "Add them, or name their column with --time_col."
        )
    if not layout.is_dated and (not records.time_columns or isinstance(stamps, pd.DatetimeIndex)):
        records.notes.append(
            "With no step numbers, the rows are counted as if they began with the training file."
        )
        counts = np.arange(len(stamps)) - np.searchsorted(records.series, records.series)
        numbers = float(layout.anchors[0][0]) + counts * step.size
        return pd.Index(numbers if (numbers % 1).any() else numbers.astype(np.int64)), step
    if isinstance(stamps, pd.DatetimeIndex):
        stamps = stamps.tz_convert(layout.timezone) if layout.timezone else stamps.tz_localize(None)

    continues = np.diff(records.series) == 0
    found = infer_step(stamps, continues)
    if found is None or found == step:
        return stamps, step
    has_weekends = isinstance(stamps, pd.DatetimeIndex) and bool((stamps.day_of_week > 4).any())
    if 0.8 < found.length / step.length < 1.25 and not (step.unit == "B" and has_weekends):
        # Months may be dated by their first day in one file and by their last in another.
        return stamps, found if found.is_monthly and step.is_monthly and len(stamps) > 2 else step
    if (found.count(stamps[1:], stamps[:-1])[continues] == 1).mean() < 0.75:
        return stamps, step  # an uneven clock has no step to contradict the stored one
    raise DataError(f"Its step is {found}, and the run was trained on a step of {step}. Resample it.")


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
