"""Finding the table among a file's first rows: titles, then names, then units, then data."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from distdf.data_provider.errors import DataError, counted
from distdf.data_provider.reading.dates.days import first_year
from distdf.data_provider.reading.dates.respelling import longer_periods, plain_times, unmarked_time
from distdf.data_provider.reading.dates.spellings import is_date, is_time_of_day
from distdf.data_provider.reading.dates.time_parts import role_of
from distdf.data_provider.reading.formats.outline import is_prose, later_rows, usual_width
from distdf.data_provider.reading.formats.wide import LEAST_TIMES, row_of_times, time_label
from distdf.data_provider.reading.names import name_key, tidy_name
from distdf.data_provider.reading.numbers.cells import plain
from distdf.data_provider.reading.numbers.numerals import is_missing, is_number, split_numeral

HEAD_ROWS = 300
JUDGED_COLUMNS = 64  # enough to tell names from data, however wide the file
_OF_A_YEAR = re.compile(r"(\d\d?[/-])?(1[5-9]|2[01])\d\d([/-]?W?\d\d?)?")
_WEEK = re.compile(r"(19|20)\d\d[/-][0-5]\d")
_UNIT = re.compile(r"[\[(].*[\])]|\W.?|.{1,3}/.{1,3}")
_DAY_PARTS = ("year", "quarter", "month", "week", "day")

Kind = Literal["empty", "number", "date", "text"]
Row = Sequence[object]


class Header(NamedTuple):
    names: list[object]  # empty when the file has none
    first_data_row: int  # counted from 0
    notes: list[str]


def _has_unit(cell: object) -> bool:
    return isinstance(cell, str) and (numeral := split_numeral(cell)) is not None and bool(numeral.unit)


def _kind(cell: object, with_units: bool) -> Kind:
    if is_missing(cell):
        return "empty"
    if _WEEK.fullmatch(str(cell)):
        return "date"
    if is_number(cell) and (with_units or not _has_unit(cell)):
        return "number"
    return "date" if is_date(cell) or is_time_of_day(cell) else "text"


def filled_width(row: Row) -> int:
    return next((width for width in range(len(row), 0, -1) if str(row[width - 1]).strip()), 0)


def find_header(rows: Sequence[Row], header_line: int | None) -> Header:
    """The names and the first row of data. `header_line` counts from 1, is 0 for none, or None to search."""
    filled = [number for number, row in enumerate(rows) if filled_width(row)]
    if not filled:
        raise DataError("It is empty.")
    if header_line == 0:
        return Header([], filled[0], [])
    if header_line is not None and header_line - 1 not in filled:
        raise DataError(f"--header {header_line}: that row is empty or past the first {len(rows)}.")
    head = _Head([_with_years(row) for row in rows], filled)
    top = head.top()
    times_row = row_of_times([*map(_with_plain_times, rows[top : top + 15]), *rows[top + 15 : top + 60]])
    if times_row is not None and header_line in (None, (times_row := top + times_row) + 1):
        return Header(list(rows[times_row]), times_row + 1, [])
    names_row = head.names_row() if header_line is None else header_line - 1
    if names_row is None:
        first = head.first_data_row()
        return Header([], first, [f"No header was found: the data begin in row {first + 1} (see --header)."])
    first = next(
        (number for number in filled if number > names_row and head.has_values(number)), names_row + 1
    )
    notes = []
    if skipped_rows := sum(number < first for number in filled) - 1:
        notes.append(
            f"Column names are from row {names_row + 1} (see --header); "
            f"skipped {counted(skipped_rows, 'row')} of titles or units."
        )
    above = [rows[number] for number in filled if number < first]
    is_stacked = header_line is None and head.dates[:1] == [0]
    return Header((is_stacked and _stacked_names(above)) or list(rows[names_row]), first, notes)


def _with_plain_times(row: Row) -> Row:
    """A row that names times, without their marks and with one frequency."""
    cells = plain_times(row[:60])
    if len(row) < LEAST_TIMES or not any(map(time_label, cells[-3:])):
        return row
    return [*np.where(longer_periods(cells), "", np.array(cells, object)), *row[60:]]


def _with_years(row: Row) -> Row:
    """1999-00 must be judged like the 2000-01 below it, which reads as a month."""
    return [*(first_year(cell) or cell if isinstance(cell, str) else cell for cell in row[:3]), *row[3:]]


def _stacked_names(rows: Sequence[Row]) -> list[object]:
    """pandas writes a row for each level of the columns' names, and then the index's name in a row alone."""
    if len(rows) < 3 or filled_width(rows[-1]) != 1 or len(set(map(filled_width, rows[:-1]))) > 1:
        return []
    levels = [[tidy_name(cell) for cell in row[1 : filled_width(row)]] for row in rows[:-1]]
    levels = [level for level in levels if len(set(level)) > 1] or levels[:1]
    if distinct := [level for level in levels if len(set(level)) == len(level)]:
        levels = distinct[:1]
    return [rows[-1][0], *(" ".join(parts) for parts in zip(*levels, strict=True))]


class _Head:
    """The first rows, judged by how they differ from the later ones, which are taken to be data."""

    def __init__(self, rows: Sequence[Row], filled: list[int]) -> None:
        self.rows, self.filled = rows, filled
        later = later_rows([" ".join(map(str, rows[number][:JUDGED_COLUMNS])) for number in filled])
        self.body = [filled[place] for place in later[:30]]
        self.width = min(max(len(rows[number]) for number in self.body), JUDGED_COLUMNS)
        self._kinds: dict[int, list[Kind]] = {}
        # Above plain numbers, "10m" and "1000 t" are names and units.
        self.with_units = any(_has_unit(cell) for number in self.body for cell in rows[number][: self.width])
        usual = [
            Counter(kind for kind in column if kind != "empty").most_common(1)
            for column in zip(*map(self.kinds, self.body), strict=True)
        ]
        self.dates = [column for column, kind in enumerate(usual) if kind and kind[0][0] == "date"]
        self.numbers = [column for column, kind in enumerate(usual) if kind and kind[0][0] == "number"]

    def kinds(self, number: int) -> list[Kind]:
        if number not in self._kinds:
            cells = [*self.rows[number], *[""] * self.width][: self.width]
            self._kinds[number] = [_kind(plain(unmarked_time(cell)), self.with_units) for cell in cells]
        return self._kinds[number]

    def has_values(self, number: int) -> bool:
        kinds = self.kinds(number)
        if self._is_dated(number):
            return True
        found = Counter(kinds[column] for column in self.numbers)
        return found["number"] >= found["text"] and (found["number"] > 0 or not self.dates)

    def top(self) -> int:
        """The first row that is as wide as the table, and no sentence."""
        width = np.median([filled_width(self.rows[number]) for number in self.body])
        for number in self.filled:
            cells = list(map(str, self.rows[number][: filled_width(self.rows[number])]))
            if len(cells) >= width - 1 and not is_prose(cells, len(cells)):
                return number
        return 0

    def first_data_row(self) -> int:
        for place, number in enumerate(self.filled):
            if self._is_data(number):
                is_short = filled_width(self.rows[number]) != filled_width(self.rows[self.body[0]])
                if not (is_short and any(map(self._is_all_names, self.filled[place + 1 : place + 4]))):
                    return number
        return self.filled[min(1, len(self.filled) - 1)] + (len(self.filled) == 1)

    def names_row(self) -> int | None:
        first = self.first_data_row()
        above = [number for number in self.filled if number < first and self._covers_numbers(number)]
        # An empty row parts the table from whatever stands above it, which may be a small table too.
        blanks = [number for number in range(max(above, default=0)) if number not in self.filled]
        attached = [number for number in above if number > max(blanks, default=-1)]
        return max(attached[-5:], key=self._likeness_to_names, default=None)

    def _is_dated(self, number: int) -> bool:
        """Among dates, a year or a week beside numbers is one too."""
        kinds, row = self.kinds(number), self.rows[number]
        if any(kinds[column] == "date" for column in self.dates):
            return True
        found = Counter(kinds[column] for column in self.numbers)
        has_numbers = found["number"] > 0 and not found["text"]
        return has_numbers and any(
            _OF_A_YEAR.fullmatch(tidy_name(row[at])) for at in self.dates if at < len(row)
        )

    def _is_data(self, number: int) -> bool:
        kinds = self.kinds(number)
        if self.dates:
            return self._is_dated(number)
        found = Counter(kinds[column] for column in self.numbers)
        if found["text"] and (number == self.filled[0] or self._is_prose(number)):
            return False
        return found["number"] > found["text"] and not (number == self.filled[0] and self._are_labels(number))

    def _is_prose(self, number: int) -> bool:
        row, width = self.rows[number], usual_width([self.rows[at] for at in self.body])
        return is_prose(list(map(tidy_name, row[: filled_width(row)])), width)

    def _are_labels(self, number: int) -> bool:
        """Whether a row of whole numbers names the columns: 0, 1, 2, or sensor ids above fractions."""
        labels = [tidy_name(cell) for cell in self.rows[number] if str(cell).strip()]
        if not all(label.isdecimal() for label in labels) or len(set(labels)) < len(labels):
            return False
        below = [
            tidy_name(cell) for row in self.body for cell in self.rows[row][: self.width][-len(labels) :]
        ]
        above_fractions = sum(not cell.isdecimal() for cell in below) > 0.8 * len(below)
        if labels == [str(count) for count in range(len(labels))]:
            return len(labels) > 2 or above_fractions or not str(self.rows[number][0]).strip()
        return len(labels) > 3 and above_fractions

    def _is_all_names(self, number: int) -> bool:
        kinds = self.kinds(number)
        return all(kinds[column] == "text" for column in self.numbers + self.dates)

    def _covers_numbers(self, number: int) -> bool:
        names = sum(bool(str(cell).strip()) for cell in self.rows[number][: self.width])
        if len(self.numbers) == 1 and filled_width(self.rows[number]) > self.numbers[0]:
            return True
        return 2 * names > len(self.numbers) + len(self.dates)

    def _likeness_to_names(self, number: int) -> tuple[int, ...]:
        """A key to sort rows by: names are no sentence or comment, are many and distinct, and no units.

        Among equals they are those that name a time, then those below any prose, then the first.
        """
        cells = [tidy_name(cell) for cell in self.rows[number][: self.width]]
        names = {cell for cell, kind in zip(cells, self.kinds(number), strict=False) if kind == "text"}
        first = self.first_data_row()
        is_apart = number + 1 != first
        return (
            not (is_apart and self._is_prose(number)),
            not cells[0].startswith("#") or str([*self.rows[first - 1], ""][0]).startswith("#"),
            len(set(cells) - {""}) + len(names),
            -sum(bool(_UNIT.fullmatch(name)) for name in names),
            any(role_of(cell) in _DAY_PARTS or name_key(cell) == "date" for cell in cells[:8]),
            not any(map(self._is_prose, range(number + 1, first))),
            -number,
        )
