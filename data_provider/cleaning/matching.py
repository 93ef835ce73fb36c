"""Finding the training file's columns and clock in a later file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from distdf._text import suggestion
from distdf.data_provider.errors import DataError, blaming, counted, listed, quoted
from distdf.data_provider.frequency.steps import Step, infer_step
from distdf.data_provider.options import LASTING_FLAGS, SPELLING_FLAGS, DataOptions
from distdf.data_provider.reading.formats.files import read_sheet
from distdf.data_provider.reading.limits import require_file
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet, sheet_of_frame
from distdf.data_provider.tables.layout import Layout

Source = str | Path | pd.DataFrame


def later_options(layout: Layout, options: DataOptions) -> tuple[DataOptions, DataOptions]:
    """The `options` and `trained_with` of `read_sheet`, for a file that follows the layout's."""
    choices = {name: getattr(options, name) or getattr(layout, name) for name in LASTING_FLAGS}
    options = replace(options, na_values=options.na_values + layout.na_values, **choices)
    if layout.missing == "error":
        options = replace(options, missing="error")
    spelling = {name: getattr(layout, name) for name in (*SPELLING_FLAGS, "sheet")}
    spelling["known_cols"] = [column.name for column in layout.known_columns]
    return options, DataOptions(time_col=",".join(layout.time_columns) or "none", **spelling)


def for_stored_run(message: str, layout: Layout) -> str:
    """The message, with a caveat if it advises a flag that training has settled."""
    settled = ["--step", "--columns", "--target", "--known_cols"]
    settled += ["--missing fill"] * (layout.missing == "error") + ["--time_col none"] * layout.is_dated
    advised = [flag for flag in settled if flag in message]
    if not advised or any(words in message for words in ("Train again", "was trained")):
        return message
    return f"{message} For {' or '.join(advised)}, train again."


def source_name(source: Source) -> str:
    return "DataFrame" if isinstance(source, pd.DataFrame | pd.Series) else str(Path(source).expanduser())


@contextmanager
def opened(source: Source, options: DataOptions, trained_with: DataOptions) -> Iterator[Sheet]:
    """The source's sheet. Errors within name the source."""
    if isinstance(source, pd.DataFrame | pd.Series):
        with blaming(source_name(source)):
            yield sheet_of_frame(source)
    else:
        require_file(path := Path(source).expanduser())
        with blaming(path):
            yield read_sheet(path, options, trained_with)


def match_columns(
    sheet: Sheet, layout: Layout, options: DataOptions, trained_with: DataOptions
) -> tuple[Records, list[str]]:
    """The records, and their names for the layout's channels."""
    names = Names(sheet.cells.columns)
    if not options.id_col and any(map(names.find, layout.id_columns)):
        options = replace(options, id_col=layout.id_col)
    found = [names.find(name) for name in layout.columns]
    columns = list(dict.fromkeys(name for name in found if name is not None))
    known = [name for column in layout.known_columns if (name := names.find(column.name))]
    records = Records(sheet, options, trained_with, columns + known)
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
        f"{suggestion(absent[0], spare, spell=quoted)} It has {listed(names.names, 20)}."
    )


def refuse_magnitudes(records: Records, layout: Layout) -> None:
    """An earlier reader took 548K for 548, so the scales that it measured may not fit such a column."""
    if layout.dropped_magnitudes and records.multiplied:
        raise DataError(
            f"Column {listed(records.multiplied)} has magnitudes, such as the K of 548K. The run was trained "
            "by an earlier release, which dropped them, so its scales may not fit. Train again."
        )


def align_stamps(records: Records, layout: Layout) -> pd.Index:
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


def matching_step(stamps: pd.Index, series: np.ndarray, step: Step) -> Step:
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
