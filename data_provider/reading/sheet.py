"""Named columns of cells, the form that every file format is read into."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from distdf.data_provider.frequency.steps import Step
from distdf.data_provider.reading.limits import NUMBER_BYTES, check_shape
from distdf.data_provider.reading.names import distinct_names, tidy_name


@dataclass
class Sheet:
    """`cells` may hold numbers, dates and text. Its index is the row number that a person would look up."""

    cells: pd.DataFrame
    unnamed: set[str]  # the columns that the file gives no name
    notes: list[str] = field(default_factory=list)
    decimal: str = ""  # the decimal mark of numbers written as text, or "auto" for none; empty until sought
    encoding: str | None = None  # the code page, where it was guessed
    is_typed_in: bool = True  # text or a spreadsheet, where an empty row is mere spacing
    id_columns: tuple[str, ...] = ()  # where the format itself says what names the series
    season: int | None = None  # where the format gives a step and no dates
    step_column: str = ""  # where the format itself numbers the steps
    step: Step | None = None  # where the format states it


def name_columns(cells: pd.DataFrame, header: list[object], notes: list[str]) -> Sheet:
    header = [*header, *[""] * cells.shape[1]][: cells.shape[1]]
    given = [re.sub(r"^Unnamed: \d+(\.\d+)?$", "", tidy_name(cell)) for cell in header]
    # A nameless column must not take the name of another, as an index saved before columns 0, 1, 2 would.
    has_names = any(given)
    names = distinct_names(
        name or (f"unnamed {number}" if has_names else str(number)) for number, name in enumerate(given)
    )
    if renamed := [name for name, old in zip(names, given, strict=True) if old and name != old]:
        notes = [*notes, f"Column names repeat: the later ones are called {renamed[0]!r} and so on."]
    unnamed = {name for name, old in zip(names, given, strict=True) if not old}
    return Sheet(cells.set_axis(names, axis=1), unnamed, notes)


def sheet_of_frame(frame: pd.DataFrame | pd.Series) -> Sheet:
    """A DataFrame's columns, preceded by its index unless that only counts the rows from 0."""
    frame = pd.DataFrame(frame)
    numeric = sum(dtype.kind in "biuf" for dtype in frame.dtypes)  # other cells are not copied
    check_shape(*frame.shape, NUMBER_BYTES * numeric / max(frame.shape[1], 1))
    header: list[object] = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    cells = frame.set_axis(range(frame.shape[1]), axis=1)
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = [level for level, name in enumerate(frame.index.names) if name is None or name not in header]
        header = [frame.index.names[level] or "" for level in levels] + header
        index = [pd.Series(frame.index.get_level_values(level)) for level in levels]
        cells = pd.concat([*index, cells.reset_index(drop=True)], axis=1)
    sheet = name_columns(cells.set_axis(np.arange(1, len(cells) + 1), axis=0), header, [])
    sheet.is_typed_in = False
    return sheet


def distinct_cells(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the distinct cells (-1 if empty), and those, with no object for each row."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column) > 1_000_000:
        codes = column.cat.codes.to_numpy()
        used = pd.unique(codes)
        used, places = used[used >= 0], np.full(len(column.cat.categories) + 1, -1, np.int32)
        places[used] = np.arange(len(used))  # as below, without eight bytes a row
        return places[codes], column.cat.categories.to_numpy(object)[used]
    codes, cells = pd.factorize(column)
    return codes.astype(np.int32), cells.to_numpy(object)


def spread_sample(column: pd.Series, size: int = 200) -> list[object]:
    """Up to `size` of a column's filled cells, from its whole length."""
    filled = column if (is_filled := column.notna().to_numpy()).all() else column[is_filled]
    return filled.iloc[np.linspace(0, len(filled) - 1, min(size, len(filled))).astype(np.int64)].tolist()


def narrowed(numbers: np.ndarray) -> np.ndarray:
    """Whole numbers in the smallest signed type that holds them; anything else as it is."""
    if numbers.dtype.kind != "i" or not numbers.size:
        return numbers
    return numbers.astype(np.min_scalar_type(min(int(numbers.min()), -int(numbers.max()) - 1)))
