"""The cells of a text file whose delimiter and header are known."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError
from distdf.data_provider.reading.formats.decoding import TextFile
from distdf.data_provider.reading.formats.outline import widest_line
from distdf.data_provider.reading.limits import check_shape
from distdf.data_provider.reading.numbers.cells import plain_samples
from distdf.data_provider.reading.numbers.numerals import MISSING_MARKS, choose_decimal
from distdf.data_provider.reading.sheet import distinct_cells, narrowed, spread_sample

CHUNK_ROWS = 400_000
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

    def parse(self, decimal: str) -> pd.DataFrame:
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
                width = widest_line(self.file, self.delimiter)
                if self.width < width:
                    check_shape(self.file.lines, width)
                    return replace(self, width=width).parse(decimal)  # what is beyond may be a remark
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


def parse_with_decimal(
    parser: Parser, body: list[list[str]], given: str, usual: str
) -> tuple[pd.DataFrame, str]:
    if given != "auto":
        return parser.parse(given), given
    labels = [name or str(column) for column, name in enumerate(parser.names)]
    samples: dict[str, list[object]] = {
        label: [row[column] for row in body if column < len(row)]
        for column, label in enumerate(labels[:JUDGED_COLUMNS])
        if label not in parser.id_names
    }
    try:
        decimal = choose_decimal(plain_samples(samples), "auto", parser.delimiter)
    except DataError:
        decimal = "auto"  # later rows may settle it
    cells = parser.parse(decimal)
    if decimal == "auto":
        for column, (label, dtype) in enumerate(zip(labels, cells.dtypes, strict=False)):
            if label not in parser.id_names and dtype.kind not in "biuf":
                samples[label] = samples.get(label, []) + spread_sample(cells[column], 1000)
        decimal = choose_decimal(plain_samples(samples), usual, parser.delimiter)
        if decimal == "comma":
            del cells
            cells = parser.parse(decimal)
    return cells, decimal
