"""Columns whose future is known: numbers as they are, and categories as columns of 0 and 1."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.rows import Rows
from distdf.data_provider.cleaning.seasonal_fill import fill_by_season
from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.reading.ids import read_labels
from distdf.data_provider.reading.names import tidy_name
from distdf.data_provider.reading.numbers.cells import is_numeric
from distdf.data_provider.reading.numbers.numerals import is_missing, is_number
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import distinct_cells
from distdf.data_provider.tables.layout import KnownColumn

MAX_CATEGORIES = 32
_LEVEL_NAME = re.compile(r"(?i)(price|preis|prix|precio|temp(erature)?)s?([\W_]*(eur|usd|gbp|[cfk])?\W*)$")


def describe_known(records: Records, name: str, judged: np.ndarray) -> KnownColumn:
    """How a column is encoded, by its `judged` records."""
    if name in records.id_columns or name in records.time_columns:
        raise DataError(f"Column {quoted(name)} cannot be both in --known_cols and --id_col or --time_col.")
    column = records.column(name)[judged]
    if is_numeric(column) and not _mixes_codes(column):
        is_sparse = _is_blank_for_none(name, records.numbers(name)[judged])
        if is_sparse:
            records.notes.append(f"{quoted(name)} is mostly empty and never 0: an empty cell is taken as 0.")
        return KnownColumn(name, blank_is_zero=is_sparse)
    codes, labels = read_labels(column, _category)
    if not labels:
        raise DataError(f"--known_cols: column {quoted(name)} is empty in the rows that are learnt from.")
    counts = np.bincount(codes[codes >= 0])
    usual = sorted(range(len(labels)), key=lambda code: (-counts[code], labels[code]))[:MAX_CATEGORIES]
    return KnownColumn(name, tuple(sorted(labels[code] for code in usual)), bool((codes < 0).mean() > 0.1))


def _is_blank_for_none(name: str, numbers: np.ndarray) -> bool:
    """As with a discount: mostly empty, never 0, and one size or sizes that come near 0. No price does."""
    sizes = np.abs(numbers[~np.isnan(numbers)])
    if not 0 < len(sizes) < len(numbers) / 2 or not sizes.all() or _LEVEL_NAME.search(name):
        return False
    return bool(sizes.min() == sizes.max() or sizes.min() <= sizes.max() / 2)


def _mixes_codes(column: pd.Series) -> bool:
    """Whether it holds a few codes, only some of which look like numbers: 0, a, b."""
    if column.dtype.kind in "biuf" or len(cells := distinct_cells(column)[1]) > MAX_CATEGORIES:
        return False
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    return 2 * words >= sum(map(is_number, cells)) and words > 0


def _category(cell: object) -> str:
    """Case and spacing do not tell categories apart."""
    return "" if is_missing(cell) else tidy_name(cell).casefold()


def encode_known(
    records: Records, columns: Sequence[KnownColumn], names: Sequence[str | None], notes: list[str]
) -> np.ndarray:
    """float32 [records, known], NaN where missing. `names` are the records' for `columns`, None if absent."""
    parts = [np.empty((len(records.series), 0), np.float32)]
    for column, name in zip(columns, names, strict=True):
        if name is None:
            parts.append(np.full((len(records.series), len(column.names)), np.nan, np.float32))
            continue
        if column.categories:
            part = _one_hot(records.column(name), column, notes)
        else:
            values = records.channels([name])
            if len(lost := records.lost_cells[name]):
                notes.append(f"Not a number, so taken as missing: {records.cell(lost[0], name)}.")
            if np.nanmax(np.abs(values), initial=0) > np.finfo(np.float32).max:
                raise DataError(
                    f"Column {quoted(name)} holds numbers too large to compute with. See --na_values."
                )
            part = values.astype(np.float32)
        parts.append(np.nan_to_num(part) if column.blank_is_zero else part)
    return np.hstack(parts)


def _one_hot(cells: pd.Series, column: KnownColumn, notes: list[str]) -> np.ndarray:
    codes, labels = read_labels(cells, _category)
    if others := [label for label in labels if label not in column.categories]:
        notes.append(
            f"{quoted(column.name)} has {listed(others, 4)}, not among the {len(column.categories)} "
            "categories learnt from its past: taken as none of them."
        )
    rows = [[label == category for category in column.categories] for label in labels]
    return np.array([*rows, [np.nan] * len(column.categories)], np.float32)[codes]


def fill_known(rows: Rows, columns: Sequence[KnownColumn], seasons: list[int], judged: np.ndarray) -> None:
    """Close the holes of the past in place, and say so.

    Cells before a series' first value take that value if its row is among the `judged`, else their mean.
    """
    first = 0
    for column in columns:
        part = rows.known[:, first : (first := first + len(column.names))]
        if not (holes := int(np.isnan(part[:, 0]).sum())):
            continue
        if not column.blank_is_zero:
            early = pd.DataFrame(np.where(judged[:, None], part, np.nan))
            is_switch = (early.isin((0, 1)) | early.isna()).all(axis=None)
            fill_by_season(part, rows.series, () if is_switch else seasons)
            firsts = early.groupby(rows.series).transform("first").fillna(early.mean())
            np.copyto(part, firsts.to_numpy(), where=np.isnan(part))
            rows.notes.append(f"Filled {counted(holes, 'cell')} of the covariate {quoted(column.name)}.")
        np.nan_to_num(part, copy=False)
