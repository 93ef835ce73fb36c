"""CSV, TSV and their kin."""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError
from ..options import DataOptions
from .across import names_times, time_label
from .dates import is_date, is_time_of_day
from .decoding import TextFile, survey_text
from .headers import HEAD_ROWS, Header, filled_width, find_header
from .limits import DATE_BYTES, NUMBER_BYTES, TEXT_BYTES, check_shape
from .names import Names, tidy_name
from .numerals import MISSING_MARKS, choose_decimal, is_number
from .sheet import Sheet, name_columns, spread_sample
from .tsf import is_tsf, read_tsf

HEAD_CHARACTERS = 1 << 20
LONG_FILE_LINES = 100_000
DELIMITERS = ("\t", ";", "|", ",", " ")
# Before pandas 3.1 the default parser could miss a number's last digit.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


def read_delimited(path: Path, options: DataOptions, usual: DataOptions, revision: int = 1) -> Sheet:
    file = survey_text(path, options.encoding, usual.encoding)
    lines = _head_lines(file)
    if revision > 1 and is_tsf(lines):
        return read_tsf(file)
    delimiter = _choose_delimiter(lines)
    rows, line_counts = _split_rows(lines, delimiter)
    check_shape(0, max(map(len, rows), default=0))
    header = find_header(rows, options.header, revision)
    body = [row for row in rows[header.first_data_row :] if filled_width(row)]
    if not body:
        raise DataError("It has no rows of data.")
    if header.names and all(filled_width(row) == len(header.names) + 1 for row in body[:20]):
        header = _name_row_labels(header, body, delimiter, lines[line_counts[header.first_data_row]])
    width = max(len(header.names), *map(len, body))
    if (options.time_across or usual.time_across) and not header.names:
        # A later series may be longer than any of the first.
        with file.open() as text:
            width = max(width, *(len(line.split(delimiter.strip(" ") or None)) for line in text))
        header = header._replace(names=[""] * width)
    names = [tidy_name(name) for name in [*header.names, *[""] * width][:width]]
    id_names = Names(names).find_all(options.id_col or usual.id_col or "")
    if revision > 1 and not id_names and (options.time_across or names_times(names)):
        id_names = _leading_labels(names)
    middle = {at: cell for at, cell in enumerate(body[len(body) // 2]) if names[at] not in id_names}
    # In a long file of many series the dates repeat, and each is held once.
    is_long = id_names and file.lines > LONG_FILE_LINES
    repeating = [at for at, cell in middle.items() if is_long and is_date(cell)]
    texts = sum(at not in repeating and not re.fullmatch(r"[-+\d.,eE]*", cell) for at, cell in middle.items())
    numbers = width - len(repeating) - len(id_names)
    row_bytes = NUMBER_BYTES * numbers + TEXT_BYTES * texts + (0 if repeating else DATE_BYTES)
    check_shape(file.lines, width, row_bytes / width)
    skipped_lines = line_counts[header.first_data_row]
    parser = _Parser(file, delimiter, skipped_lines, header.first_data_row, width, names, id_names, repeating)
    cells, decimal = _parse_with_decimal(parser, body, options.decimal, usual.decimal)
    _refuse_surplus_cells(cells, header, body, delimiter)

    notes = header.notes
    if file.is_guessed:
        notes = [f"Read as {file.encoding}: if names look wrong, give --encoding.", *notes]
    sheet = name_columns(cells, header.names, notes)
    sheet.decimal = decimal
    return sheet


def _head_lines(file: TextFile) -> list[str]:
    lines, size = [], 0
    with file.open() as text:
        for line in islice(text, HEAD_ROWS):
            lines.append(line.replace("\0", ""))
            size += len(line)
            if size > HEAD_CHARACTERS and len(lines) > 20:
                break
    start = "".join(lines[:3]).lstrip()[:100].lower()
    if re.match(r'<(!doctype|html|\?xml)|\[?\s*\{\s*"|version https://git-lfs', start):
        raise DataError("It is a web page, JSON or a Git LFS pointer, not a table. Save the data as CSV.")
    return lines


def _split_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines precede each: a quoted cell may span several."""
    if delimiter == " ":
        lines = [" ".join(line.split()) + "\n" for line in lines]
    reader = csv.reader(io.StringIO("".join(lines)), delimiter=delimiter, skipinitialspace=True)
    rows, line_counts = [], [0]
    for row in reader:
        rows.append([] if re.fullmatch(r"sep=.?|```\w*", delimiter.join(row)) else row)
        line_counts.append(reader.line_num)
    return rows, line_counts


def _choose_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the later lines into the largest share of numbers and dates."""
    if declared := lines and re.fullmatch(r'"?sep=([\t -~])"?\n', lines[0]):
        return declared[1]
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[len(filled) // 2 :][:20]

    def score(delimiter: str) -> tuple[bool, float]:
        rows = _split_rows(sample, delimiter)[0]
        cells = [cell for row in rows for cell in row[:30] if cell.strip()]
        readable = sum(is_number(cell) or is_date(cell) or is_time_of_day(cell) for cell in cells)
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return splits and readable > 0, readable / max(len(cells), 1)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    working = [delimiter for delimiter in DELIMITERS if scores[delimiter][0]]
    # Commas and spaces also occur inside numbers and dates, so a rarer delimiter in every line wins.
    for delimiter in working:
        if delimiter in "\t;|" and all(delimiter in line for line in sample[:-2]):
            return delimiter
    if "," in working and _is_one_column_of_fractions(filled, sample):
        return ";"
    return "," if "," in working else next(iter(working), ",")


def _is_one_column_of_fractions(lines: list[str], sample: list[str]) -> bool:
    has_one_name = "," not in lines[0] and not is_number(lines[0]) and is_number(lines[1])
    return has_one_name and all(is_number(line) for line in sample)


def _name_row_labels(header: Header, body: list[list[str]], delimiter: str, line: str) -> Header:
    """R writes no name above its row labels. They differ, and do not look like the half of a cell."""
    labels = [row[0] for row in body[:20]]
    counts_rows = labels == [str(number + 1) for number in range(len(labels))]
    all_values = all(is_number(cell) for cell in body[0][1:])
    if is_date(labels[0]):
        is_whole = delimiter != "," and all_values and not is_time_of_day(body[0][1])
    else:
        is_whole = (
            line.startswith('"') or is_date(body[0][1]) or (delimiter in "\t;|" and labels[0].isdecimal())
        )
    if counts_rows or (is_whole and (len(set(labels)) == len(labels) or is_date(labels[0]))):
        return header._replace(names=["", *header.names])
    return header


def _leading_labels(names: list[str]) -> list[str]:
    """With time across, the columns before the first time. They name series, and so are text."""
    first = next((column for column, name in enumerate(names) if time_label(name) or name[-1:].isdigit()), 0)
    return names[:first]


@dataclass(frozen=True)
class _Parser:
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
        repeating = [*self.repeating, self.width] if self.repeating else []  # the last takes surplus cells
        style: dict[str, Any] = {
            "na_values": missing,
            "dtype": dict.fromkeys(as_text, object) | dict.fromkeys(repeating, "category"),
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
            except pd.errors.ParserError as error:
                raise DataError(self._explain(str(error))) from error
        for column in as_text if self.repeating else ():
            cells[column] = cells[column].astype("category")  # parsed as such, 007 would become 7
        cells.index += self.skipped_rows + 1
        return cells

    def _explain(self, error: str) -> str:
        if match := re.search(r"in line (\d+), saw (\d+)", error):
            return _surplus_message(int(match[1]) + self.skipped_rows, self.width, self.delimiter)
        if match := re.search(r"EOF inside string starting at row (\d+)", error):
            return f"Row {int(match[1]) + self.skipped_rows + 1:,} opens a quote that is never closed."
        return f"It cannot be read as a table: {error.strip()}"


def _parse_with_decimal(
    parser: _Parser, body: list[list[str]], given: str, usual: str
) -> tuple[pd.DataFrame, str]:
    if given != "auto":
        return parser.parse(given), given
    labels = [name or str(column) for column, name in enumerate(parser.names)]
    samples: dict[str, list[object]] = {
        label: [row[column] for row in body if column < len(row)]
        for column, label in enumerate(labels)
        if label not in parser.id_names
    }
    try:
        decimal = choose_decimal(samples, "auto", parser.delimiter)
    except DataError:
        decimal = "auto"  # later rows may settle it
    cells = parser.parse(decimal)
    if decimal == "auto":
        for column, label in enumerate(labels):
            if label in samples and cells[column].dtype.kind not in "biuf":
                samples[label] += spread_sample(cells[column], 1000)
        decimal = choose_decimal(samples, usual, parser.delimiter)
        if decimal == "comma":
            del cells
            cells = parser.parse(decimal)
    return cells, decimal


def _refuse_surplus_cells(cells: pd.DataFrame, header: Header, body: list[list[str]], delimiter: str) -> None:
    """A row with more cells than the header has shifted its values into the wrong columns."""
    width = len(header.names) or Counter(map(len, body)).most_common(1)[0][0]
    surplus = cells.iloc[:, width:].notna().any(axis=1)
    if surplus.any():
        is_ragged = len(set(map(filled_width, body))) > 3
        hint = " If each row is a series, add --time_across 1." if is_ragged else ""
        raise DataError(_surplus_message(int(cells.index[surplus][0]), width, delimiter) + hint)


def _surplus_message(row: int, width: int, delimiter: str) -> str:
    return (
        f"Row {row:,} has more cells than the table's {width:,} columns. Put quotes around a cell that "
        f"holds {delimiter!r}, or give --header the row that names every column."
    )
