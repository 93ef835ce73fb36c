"""From a sheet's cells to numeric channels in time order."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.days import read_month
from distdf.data_provider.reading.dates.ordering import order_rows
from distdf.data_provider.reading.dates.time_column import find_time_column, row_number_columns
from distdf.data_provider.reading.dates.time_parts import TimeColumn
from distdf.data_provider.reading.dates.zones import check_zone
from distdf.data_provider.reading.formats.outline import first_table, later_heads, refuse_second_table
from distdf.data_provider.reading.ids import join_spellings, read_ids
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.numbers.cells import choose_decimal, is_numeric
from distdf.data_provider.reading.numbers.codes import usual_codes
from distdf.data_provider.reading.numbers.numerals import is_number, read_numbers
from distdf.data_provider.reading.numbers.suffixes import read_marked
from distdf.data_provider.reading.sheet import Sheet, spread_sample

_BLOCK_COLUMNS = 64  # writing single columns thrashes the cache
_SUMMARY = re.compile(r"\s*((grand )?totals?|sum(me)?|gesamt|average|mean|合计|总计):?\s*", re.IGNORECASE)


class Records:
    """A sheet's rows of data, series by series and oldest first.

    `reserved` columns are channels for sure, whatever they look like. `options` and `trained_with` are
    those of `read_sheet`. `places` are the records' positions in the sheet. With `keeps_order`, the
    rows of a series stay in the file's order.
    """

    def __init__(
        self,
        sheet: Sheet,
        options: DataOptions,
        trained_with: DataOptions,
        reserved: Sequence[str],
        keeps_order: bool = False,
    ) -> None:
        self.notes = list(sheet.notes)
        self.options = options
        self.multiplied: list[str] = []  # the channels read so far that had magnitudes, as in 548K
        self.lost_cells: dict[str, np.ndarray] = {}  # of each channel read so far, the unreadable records
        self._sheet = sheet = _without_empty_parts(sheet, reserved, self.notes)
        heads = later_heads(sheet)
        if options.first_table:
            sheet.cells, heads = first_table(sheet.cells, heads), {}
        # The columns that need no look at their cells, which counts where there are thousands.
        dtypes = list(sheet.cells.dtypes.items())
        self._plain = {name for name, own in dtypes if isinstance(own, np.dtype) and own.kind in "biuf"}
        named = [options.id_col] if options.id_col and not sheet.id_columns else []
        self.id_columns = sheet.id_columns or tuple(Names(sheet.cells.columns).require_all(named, "--id_col"))
        self.encoding = sheet.encoding
        self.id_col = ",".join(self.id_columns) or None
        unavailable = {*self.id_columns, *reserved}
        free = [name for name in sheet.cells.columns if name not in unavailable]
        if not sheet.decimal and options.decimal == "auto":
            texts = [str(name) for name, own in dtypes if own.kind in "OU" and name not in self.id_columns]
            samples = {name: spread_sample(sheet.cells[name]) for name in texts}
            sheet.decimal = choose_decimal(samples, trained_with.decimal)
        self.decimal = sheet.decimal = sheet.decimal or options.decimal

        series, ids = read_ids(sheet.cells[list(self.id_columns)])
        row_numbers = row_number_columns(sheet, free)
        time = find_time_column(
            sheet, [name for name in free if name not in row_numbers], series, options, trained_with
        )
        if time is None and not self.id_col and not options.time_col:
            # A saved index that counts up by one keeps the place of a file's last rows in the whole.
            counting = (name for name, own in row_numbers.items() if (np.diff(own) == 1).all())
            time = next((TimeColumn((name,), row_numbers[name]) for name in counting), None)
        refuse_second_table(sheet.cells, heads, time, series)
        if time:
            series = join_spellings(series, ids, time.values)
        self.time_columns = time.columns if time else ()
        self.date_order = time.date_order if time else options.date_order
        self.weeks = time.weeks if time else None
        self.notes += [time.note] if time and time.note else []
        if left_out := [name for name in row_numbers if name not in {*self.time_columns, *sheet.unnamed}]:
            self.notes.append(f"Left out as row numbers: {listed(left_out)}.")
        taken = {*self.id_columns, *self.time_columns, *row_numbers}
        self.other_columns = [name for name in sheet.cells.columns if name not in taken]

        zone = options.timezone or trained_with.timezone
        rows = self._rows_of_data(time, series)
        zone = zone and check_zone(zone)
        trust = "order" if keeps_order else "dates" if options.stray_dates == "keep" else "both"
        self.places, self.stamps = order_rows(time, series, rows, zone, trust, self.notes)
        del time, rows, row_numbers
        self._number_series(series[self.places], ids)

    def keep(self, kept: np.ndarray) -> None:
        self.places, self.stamps = self.places[kept], self.stamps[kept]
        self._number_series(self.series[kept], self.ids or [])

    def _number_series(self, series: np.ndarray, ids: list[str]) -> None:
        is_first = np.append(True, series[1:] != series[:-1])
        self.series = is_first.cumsum(dtype=np.int32) - np.int32(1)
        self.ids = [ids[code] for code in series[is_first]] if self.id_col else None

    @property
    def row_numbers(self) -> np.ndarray:
        """Where each record stands in the file."""
        return self._sheet.cells.index.to_numpy()[self.places]

    def is_numeric(self, name: str) -> bool:
        return name in self._plain or is_numeric(self._sheet.cells[name], self.options.na_values)

    def numbers(self, name: str) -> np.ndarray:
        return read_marked(self.column(name), self.series, self.decimal, self.options).values

    def sample(self, names: list[str], records: np.ndarray) -> np.ndarray:
        """Some records' plain numbers as float64 [records, names], with no notes."""
        cells = self._sheet.cells.iloc[self.places[records]][names]
        for name in set(names) - self._plain:
            cells[name] = read_numbers(cells[name], self.decimal).values
        return cells.to_numpy(np.float64)

    def column(self, name: str) -> pd.Series:
        cells = self._sheet.cells[name].array
        return pd.Series(cells[self.places], dtype=self._sheet.cells[name].dtype, name=name, copy=False)

    def channels(self, names: list[str]) -> np.ndarray:
        """The columns as float64 [records, channels], NaN where missing, unreadable or a code."""
        values = np.empty((len(self.places), len(names)))
        for first in range(0, len(names), _BLOCK_COLUMNS):
            block = names[first : first + _BLOCK_COLUMNS]
            if self._plain.issuperset(block) and not self.options.na_values:
                cells = self._sheet.cells[block].iloc[self.places].to_numpy(np.float64)
                if not np.isinf(cells).any():
                    values[:, first : first + _BLOCK_COLUMNS] = cells
                    self.lost_cells |= dict.fromkeys(block, np.empty(0, int))
                    continue
            for at, name in enumerate(block, first):
                numbers = read_marked(self.column(name), self.series, self.decimal, self.options)
                values[:, at], self.lost_cells[name] = numbers.values, np.flatnonzero(numbers.unreadable)
                if numbers.is_multiplied:
                    self.multiplied.append(name)
        if (is_code := usual_codes(values, self.series)).any():
            codes = ", ".join(f"{code:g}" for code in np.unique(values[is_code]))
            where = f"{counted(is_code.sum(), 'cell')} of {listed(np.array(names)[is_code.any(axis=0)], 4)}"
            if self.options.keep_codes:
                self.notes.append(f"{codes} in {where} is used as a number (see --na_values).")
            else:
                self.notes.append(f"{codes} in {where} is taken for a missing value (see --keep_codes).")
                values[is_code] = np.nan
        return values

    def cell(self, record: int, name: str) -> str:
        """What a cell holds and where it stands, for a message."""
        cell = self._sheet.cells[name].iloc[self.places[record]]
        return f"{quoted(cell)} in row {self.row_numbers[record]:,}, column {quoted(name)}"

    def _rows_of_data(self, time: TimeColumn | None, series: np.ndarray) -> np.ndarray:
        """All but totals, footnotes and other rows that have no time."""
        cells = self._sheet.cells
        is_data = np.ones(len(cells), bool) if time is None else ~pd.isna(time.values)
        if time is None:
            for row in range(max(len(cells) - 3, 1), len(cells)):
                is_data[row] = not any(_SUMMARY.fullmatch(str(cell)) for cell in cells.iloc[row, :3])
        is_summary = np.zeros(len(cells), bool)
        if time and time.summaries is not None and (is_summary := time.summaries & ~is_data).any():
            first = cells.index[int(is_summary.argmax())]
            self.notes.append(
                f"Dropped {counted(is_summary.sum(), 'row')} of whole years or of another frequency, "
                f"from row {first:,}."
            )
            is_data |= is_summary
        if not is_data.all():
            row, lost = int(np.argmin(is_data)), counted((~is_data).sum(), "row")
            given = cells.iloc[row][list(time.columns)].dropna() if time else cells.iloc[row].dropna()[:1]
            shown = " ".join(map(str, given))
            example = f"row {cells.index[row]:,} ({quoted(shown) if shown else 'empty'})"
            inside = int((~is_data[: len(cells) - int(np.argmax(is_data[::-1]))]).sum())
            limit = 0 if self.options.missing == "error" else max(2, len(cells) // 20)
            if time and (inside > limit or (~is_data).sum() > max(20, len(cells) // 20) or not is_data.any()):
                raise DataError(
                    f"Column {listed(time.columns)} has no readable time in {lost}, "
                    f"the first being {example}. Fix them, check --date_order, or give --time_col."
                )
            if time and self.options.unreadable != "missing":
                _refuse_lost_rows(cells, time, is_data & ~is_summary, ~is_data)
            self.notes.append(f"Dropped {lost} with no time, from {example}.")
        is_data &= ~is_summary
        if (nameless := is_data & (series < 0)).any():
            row = cells.index[int(nameless.argmax())]
            raise DataError(f"Row {row:,} names no series in column {listed(self.id_columns)}. Fill it in.")
        rows = np.arange(len(cells), dtype=np.int32)
        return rows if is_data.all() else rows[is_data]


def _refuse_lost_rows(
    cells: pd.DataFrame, time: TimeColumn, is_dated: np.ndarray, is_lost: np.ndarray
) -> None:
    """Tell the newest rows of data, whose time could not be read, from the totals below a table."""
    dated, columns = np.flatnonzero(is_dated), list(time.columns)
    is_reversed = time.values[dated[0]] > time.values[dated[-1]]
    lost = np.flatnonzero(is_lost)
    for number, row in cells.iloc[lost[lost < dated[0] if is_reversed else lost > dated[-1]]].iterrows():
        text = " ".join(map(str, row[columns].dropna()))
        has_only_months = all(map(read_month, re.findall(r"[^\W\d]{3,}", text)))
        is_time = has_only_months and re.search(r"\d{4}|\d\D+\d", text)
        if is_time and any(map(is_number, row.drop(columns).dropna())):
            raise DataError(
                f"The newest rows have no readable time in {listed(columns)}, such as {quoted(text)} in "
                f"row {number:,}. Fix them or, to leave them out, add --unreadable missing."
            )


def _without_empty_parts(sheet: Sheet, reserved: Sequence[str], notes: list[str]) -> Sheet:
    cells, kept = sheet.cells, set(reserved)
    is_filled = cells.notna().to_numpy()
    has_cells = np.asarray(is_filled.any(axis=1))
    empty = [str(name) for name in cells.columns[~np.asarray(is_filled.any(axis=0))] if name not in kept]
    if not has_cells.any():
        raise DataError("It has no rows of data.")
    if named := [name for name in empty if name not in sheet.unnamed]:
        notes.append(f"Left out as empty: {listed(named)}.")
    cells = cells.drop(columns=empty) if empty else cells
    # In an array or a DataFrame, a row of NaN is a step with missing values.
    if sheet.is_typed_in and not has_cells.all():
        cells = cells[has_cells]
    return replace(sheet, cells=cells, unnamed=sheet.unnamed - set(empty))
