"""The cells of a text file whose delimiter and header are known."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, counted
from distdf.data_provider.reading.formats.decoding import TextFile
from distdf.data_provider.reading.limits import check_shape
from distdf.data_provider.reading.numbers.cells import (
    choose_decimal,
    is_number_or_absent,
    is_numeric,
    plain,
    power_of,
)
from distdf.data_provider.reading.numbers.numerals import MISSING_MARKS, is_number
from distdf.data_provider.reading.sheet import distinct_cells, narrowed, spread_sample

CHUNK_ROWS = 400_000
JUDGED_LINES = 300  # that show where the columns of an aligned file lie
JUDGED_COLUMNS = 1_000  # for the decimal mark, before the file is parsed
# Before pandas 3.1 the default parser could miss a number's last digit.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


@dataclass(frozen=True)
class Parser:
    file: TextFile
    delimiter: str
    skipped_lines: int
    skipped_rows: int
    width: int
    names: list[str]
    id_names: list[str]
    repeating: list[int]

    def read(self, body: list[list[str]], given: str, usual: str) -> tuple[pd.DataFrame, str]:
        """The cells and their decimal mark: the `given` one, else the first rows', else the later rows'."""
        if given != "auto":
            return self._parse(given), given
        named = ((at, name or str(at)) for at, name in enumerate(self.names))
        labels = {at: label for at, label in named if label not in self.id_names}
        samples: dict[str, list[object]] = {
            labels[at]: [row[at] for row in body if at < len(row)] for at in labels if at < JUDGED_COLUMNS
        }
        try:
            decimal = choose_decimal(samples, "auto", self.delimiter)
        except DataError:
            decimal = "auto"  # later rows may settle it
        cells = self._parse(decimal)
        if decimal == "auto":
            for at, dtype in enumerate(cells.dtypes):
                if at in labels and dtype.kind not in "biuf":
                    samples[labels[at]] = samples.get(labels[at], []) + spread_sample(cells[at], 1000)
            if (decimal := choose_decimal(samples, usual, self.delimiter)) == "comma":
                del cells
                cells = self._parse(decimal)
        return cells, decimal

    def _parse(self, decimal: str) -> pd.DataFrame:
        """Every filled row. Columns that the fast parser cannot read as numbers are left as text."""
        as_text = [self.names.index(name) for name in self.id_names]
        # "NA" may be an id; and in the first column it tells a row of missing values from an empty one.
        missing = {
            column: [""] if column in (0, *as_text) else MISSING_MARKS for column in range(self.width + 1)
        }
        # Ids become categories only once parsed, or 007 would become 7. The last column takes surplus cells.
        repeating = [*as_text, *self.repeating, self.width] if self.repeating else []
        style: dict[str, Any] = {
            "na_values": missing,
            "dtype": dict.fromkeys([*as_text, *self.repeating], object) or None,
            "low_memory": self.width < self.file.lines,  # its chunks cost time for each column
            "chunksize": CHUNK_ROWS if repeating else None,
        } | _EXACT_FLOATS
        with self.file.open() as text, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            for _ in range(self.skipped_lines):
                text.readline()
            try:
                cells = pd.read_csv(
                    text,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    names=range(self.width + 1),
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    decimal="," if decimal == "comma" else ".",
                    **style,
                )
                cells = _join_chunks(cells, repeating) if repeating else cells
            except pd.errors.ParserError as error:
                width = self.file.widest_line(self.delimiter)
                if self.width < width:
                    check_shape(self.file.lines, width)
                    return replace(self, width=width)._parse(decimal)  # what is beyond may be a remark
                if not (match := re.search(r"EOF inside string starting at row (\d+)", str(error))):
                    raise
                row = int(match[1]) + self.skipped_rows + 1
                raise DataError(f"Row {row:,} opens a quote that is never closed.") from error
        cells.index += self.skipped_rows + 1
        # A copy holds columns of one type together, which makes all that follows quick for thousands.
        return cells.copy() if self.width > len(cells) else cells


def _join_chunks(chunks: Iterable[pd.DataFrame], repeating: list[int]) -> pd.DataFrame:
    """One frame, in which each distinct cell of the `repeating` columns is held once."""
    places: dict[int, dict[object, int]] = {column: {} for column in repeating}
    coded = []
    for chunk in chunks:
        for column, known in places.items():
            codes, cells = distinct_cells(chunk[column])
            numbers = [*(known.setdefault(cell, len(known)) for cell in cells), -1]
            chunk[column] = narrowed(np.array(numbers))[codes]
        for label, whole in chunk.select_dtypes("int64").items():
            chunk[label] = narrowed(whole.to_numpy())
        coded.append(chunk.copy())  # without the memory that the text took
    frame = pd.concat(coded)
    for column, known in places.items():
        frame[column] = pd.Categorical.from_codes(
            frame[column].to_numpy(), pd.Index(list(known), dtype=object)
        )
    return frame


def without_remarks(cells: pd.DataFrame, width: int, notes: list[str]) -> pd.DataFrame:
    """The first `width` columns, if all that stands beyond them is words, and no value was shifted there."""
    is_long = cells.iloc[:, width:].notna().any(axis=1)
    if not is_long.any():
        return cells
    last = cells.iloc[:, width - 1]
    if not (last.isna().all() or is_numeric(last)):
        return cells
    for own, *beyond in cells[is_long].iloc[:, width - 1 :].drop_duplicates().to_numpy(object):
        remark = next(cell for cell in beyond if not pd.isna(cell))
        # A magnitude that stands apart belongs to its number.
        if not is_number_or_absent(own) or is_number(plain(remark)) or power_of(str(remark)):
            return cells
    first = cells.index[is_long][0]
    notes.append(
        f"Left out remarks after the last column in {counted(is_long.sum(), 'row')}, from row {first:,}."
    )
    return cells.iloc[:, :width]


def realigned(cells: pd.DataFrame, width: int, file: TextFile) -> pd.DataFrame:
    """Cells lined up with spaces, those of short rows under their own columns. The index counts lines."""
    short = set(cells.index[cells.iloc[:, width - 1].isna() & cells.iloc[:, 0].notna()])
    if not short:
        return cells
    full: list[list[tuple[int, int]]] = []
    lacking = {}
    with file.open() as text:
        for number, line in islice(enumerate(text, 1), cells.index[0] - 1, cells.index[-1]):
            if number in short or len(full) < JUDGED_LINES:
                spans = [word.span() for word in re.finditer(r"\S+", line)]
                if len(spans) == width:
                    full.append(spans)
                elif 0 < len(spans) < width:
                    lacking[number] = np.array(spans)
    if not full or not lacking:
        return cells
    starts, stops = np.array(full)[..., 0].min(axis=0), np.array(full)[..., 1].max(axis=0)
    if (starts[1:] < stops[:-1]).any():
        return cells
    moved = cells.to_numpy(object, copy=True)
    for number, words in lacking.items():
        overlaps = (words[:, :1] < stops) & (words[:, 1:] > starts)
        places, row = overlaps.argmax(axis=1), moved[number - cells.index[0]]
        if (overlaps.sum(axis=1) == 1).all() and (np.diff(places) > 0).all():
            own, row[:] = row[: len(places)].copy(), np.nan
            row[places] = own
    return pd.DataFrame(moved, cells.index, cells.columns).infer_objects()
