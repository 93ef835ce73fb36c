"""A later file, read with the columns, the spelling and the clock of the training file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from distdf._text import suggestion
from distdf.data_provider.cleaning.aggregation import aggregate
from distdf.data_provider.cleaning.channels import cut_ends
from distdf.data_provider.cleaning.covariates import encode_known
from distdf.data_provider.cleaning.date_outliers import leave_out_strays
from distdf.data_provider.cleaning.finishing import finish_table, split_off_plans
from distdf.data_provider.cleaning.refusals import refuse_mixed_series
from distdf.data_provider.cleaning.regularise import add_absent_rows
from distdf.data_provider.cleaning.rows import SAMPLE_ROWS, Rows, begins
from distdf.data_provider.errors import DataError, blaming, counted, listed, quoted
from distdf.data_provider.frequency.steps import Step, infer_step
from distdf.data_provider.options import LASTING_FLAGS, SPELLING_FLAGS, DataOptions
from distdf.data_provider.reading.formats.files import read_sheet
from distdf.data_provider.reading.formats.wide import turn_down
from distdf.data_provider.reading.limits import require_file
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet, sheet_of_frame
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Planned, Table, format_stamp

Source = str | Path | pd.DataFrame


def source_name(source: Source) -> str:
    return "DataFrame" if isinstance(source, pd.DataFrame | pd.Series) else str(Path(source).expanduser())


def reread_table(
    source: Source, layout: Layout, options: DataOptions | None = None, recent: int | None = None
) -> Table:
    """A whole later file, read as the training file was. `options` count only in their `READING_FLAGS`.

    With `recent`, empty and odd cells are named or refused only in so many last rows of each series.
    """
    with _opened(source, layout, options or DataOptions()) as (sheet, options, trained_with):
        try:
            table = _later_table(sheet, layout, options, trained_with, recent)
        except DataError as error:
            raise DataError(_for_stored_run(str(error), layout)) from error.__cause__
    notes = [_for_stored_run(note, layout) for note in table.notes]
    return replace(table, name=Path(source_name(source)).stem, notes=notes)


def read_plan(source: Source, layout: Layout, options: DataOptions, notes: list[str]) -> Planned:
    """The future of the layout's covariates. What was not read as it stands is added to the `notes`."""
    # The header, sheet and column flags describe the data's file, and not this one.
    options = replace(options, header=None, sheet=None, time_col=None, id_col=None)
    with _opened(source, layout, options) as (sheet, options, trained_with):
        names = Names(sheet.cells.columns)
        found = list(map(names.find, options.known_cols))
        if not any(found):
            wanted = listed(options.known_cols)
            raise DataError(f"It has none of the covariates {wanted}, but {listed(names.names, 20)}.")
        options = replace(options, id_col=layout.id_col if any(map(names.find, layout.id_columns)) else None)
        records = Records(sheet, options, trained_with, list(filter(None, found)))
        if not records.time_columns and layout.time_columns:
            raise DataError(f"It needs the times of its rows, in {listed(layout.time_columns)}.")
        known = encode_known(records, layout.known_columns, found, notes)
        _refuse_magnitudes(records, layout)
        stamps = _align_stamps(records, layout) if layout.time_columns else records.stamps
        differs = ~begins(records.series, stamps)[1:] & (np.abs(np.diff(known, axis=0)) > 0).any(axis=1)
        allowed = 0.05 * len(differs) if layout.step.unit == "us" and not layout.timezone else 0
        if differs.sum() > allowed and not layout.aggregate:
            hint = f" Name each row's series in {listed(layout.id_columns)}." if layout.id_col else ""
            raise DataError(f"It has different rows for {format_stamp(stamps[int(differs.argmax())])}.{hint}")
        return Planned(records.ids, records.series, stamps, known, not layout.time_columns)


@contextmanager
def _opened(source: Source, layout: Layout, options: DataOptions) -> Iterator[tuple]:
    """Its sheet, with the `options` and `trained_with` of `read_sheet`. Errors within name the source."""
    choices = {name: getattr(options, name) or getattr(layout, name) for name in LASTING_FLAGS}
    choices["known_cols"] = [column.name for column in layout.known_columns]
    choices["missing"] = "error" if layout.missing == "error" else options.missing
    options = replace(options, na_values=options.na_values + layout.na_values, **choices)
    spelling = {name: getattr(layout, name) for name in (*SPELLING_FLAGS, "sheet")}
    trained_with = DataOptions(time_col=",".join(layout.time_columns) or "none", **spelling)
    if isinstance(source, pd.DataFrame | pd.Series):
        with blaming(source_name(source)):
            yield sheet_of_frame(source), options, trained_with
    else:
        require_file(path := Path(source).expanduser())
        with blaming(path):
            yield read_sheet(path, options, trained_with), options, trained_with


def _for_stored_run(message: str, layout: Layout) -> str:
    """The message, with a caveat if it advises a flag that training has settled."""
    settled = ["--step", "--columns", "--target", "--known_cols"]
    settled += ["--missing fill"] * (layout.missing == "error") + ["--time_col none"] * layout.is_dated
    advised = [flag for flag in settled if flag in message]
    if not advised or any(words in message for words in ("Train again", "was trained")):
        return message
    return f"{message} For {' or '.join(advised)}, train again."


def _later_table(
    sheet: Sheet, layout: Layout, options: DataOptions, trained_with: DataOptions, recent: int | None
) -> Table:
    turn_down(sheet, options, trained_with)
    names = Names(sheet.cells.columns)
    if not options.id_col and any(map(names.find, layout.id_columns)):
        options = replace(options, id_col=layout.id_col)
    known_names = list(map(names.find, options.known_cols))
    reserved = filter(None, [*map(names.find, layout.columns), *known_names])
    records = Records(sheet, options, trained_with, list(reserved))
    columns = _match_columns(records, names, layout)
    if lacking := [name for name in options.known_cols if not names.find(name)]:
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
        leave_out_strays(records, layout.max_gap, bool(layout.aggregate) or layout.absent == "zero")
    if not layout.aggregate:
        refuse_mixed_series(records)
    stamps = _align_stamps(records, layout)
    if not (layout.aggregate or layout.is_sparse or layout.absent == "zero"):
        judged = slice(SAMPLE_ROWS)
        layout = replace(layout, step=_matching_step(stamps[judged], records.series[judged], layout.step))
    values = records.channels(columns)
    cut_ends(records, columns, values, layout, recent)
    known = encode_known(records, layout.known_columns, known_names, records.notes)
    _refuse_magnitudes(records, layout)
    rows = Rows(records.series, stamps, values, known, records.ids, records.notes)
    del records, values, stamps
    sheet.cells = pd.DataFrame()
    if layout.aggregate:
        rows = aggregate(rows, layout.step, layout.aggregate, layout.anchor_stamps(rows.stamps)[:1])
    rows, planned = split_off_plans(rows, layout)
    rows, breaks = add_absent_rows(rows, layout)
    return finish_table(rows, breaks, planned, layout)


def _match_columns(records: Records, names: Names, layout: Layout) -> list[str]:
    """Those of the file's `names` that stand for the layout's channels."""
    found = [names.find(name) for name in layout.columns]
    columns = list(dict.fromkeys(name for name in found if name is not None))
    if len(columns) == len(layout.columns):
        return columns
    if names.names == [str(number) for number in range(len(names.names))]:
        numeric = [name for name in records.other_columns if records.is_numeric(name)]
        if len(numeric) == len(layout.columns):
            records.notes.append(f"The columns have no names, and are taken to be {listed(layout.columns)}.")
            return numeric
    absent = [
        wanted
        for wanted, name in zip(layout.columns, found, strict=True)
        if name is None or (name != wanted and found.count(name) > 1)
    ]
    spare = [name for name in records.other_columns if name not in columns]
    raise DataError(
        f"It lacks {counted(len(absent), 'column')} that the run was trained on: {listed(absent)}."
        f"{suggestion(absent[0], spare, spell=quoted)} It has {listed(names.names, 20)}."
    )


def _refuse_magnitudes(records: Records, layout: Layout) -> None:
    """An earlier reader took 548K for 548, so the scales that it measured may not fit such a column."""
    if layout.dropped_magnitudes and records.multiplied:
        raise DataError(
            f"Column {listed(records.multiplied)} has magnitudes, such as the K of 548K. The run was trained "
            "by an earlier release, which dropped them, so its scales may not fit. Train again."
        )


def _align_stamps(records: Records, layout: Layout) -> pd.Index:
    """The stamps on the training file's clock."""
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
        numbers = float(layout.anchors[0][0]) + counts * (1 if layout.aggregate else step.size)
        return pd.Index(numbers if (numbers % 1).any() else numbers.astype(np.int64))
    if isinstance(stamps, pd.DatetimeIndex):
        stamps = stamps.tz_convert(layout.timezone) if layout.timezone else stamps.tz_localize(None)
    return stamps


def _matching_step(stamps: pd.Index, series: np.ndarray, step: Step) -> Step:
    """The step that continues the stamps. One that contradicts the training file's `step` is refused."""
    continues = np.diff(series) == 0
    found = infer_step(stamps, continues)
    if found is None or found == step:
        return step
    has_weekends = isinstance(stamps, pd.DatetimeIndex) and bool((stamps.day_of_week > 4).any())
    if 0.8 < found.length / step.length < 1.25 and not (step.unit == "B" and has_weekends):
        # Months may be dated by their first day in one file and by their last in another.
        return found if found.is_monthly and step.is_monthly and len(stamps) > 2 else step
    if (found.count(stamps[1:], stamps[:-1])[continues] == 1).mean() < 0.75:
        return step  # an uneven clock has no step to contradict the stored one
    raise DataError(f"Its step is {found}, and the run was trained on a step of {step}. Resample it.")
