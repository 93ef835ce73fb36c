"""Columns whose future is known: numbers as they are, and categories as columns of 0 and 1."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.seasonal_fill import fill_by_season
from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.reading.names import tidy_name
from distdf.data_provider.reading.numbers.numerals import is_missing, is_number
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import distinct_cells
from distdf.data_provider.tables.layout import KnownColumn

MAX_CATEGORIES = 32


def describe_known(records: Records, name: str, has_rows: np.ndarray) -> KnownColumn:
    """How a column is encoded, judged by the rows up to the target's last value."""
    if name in records.id_columns or name in records.time_columns:
        raise DataError(f"Column {quoted(name)} cannot be both in --known_cols and --id_col or --time_col.")
    column = records.column(name)[has_rows]
    if records.is_numeric(name) and not _mixes_codes(column):
        numbers = records.numbers(name)[has_rows]
        is_sparse = bool(np.isnan(numbers).mean() > 0.5 and not (numbers == 0).any())
        if is_sparse:
            records.notes.append(
                f"{quoted(name)} is mostly empty and never 0, so an empty cell is taken as 0."
            )
        if not np.isnan(numbers).all():
            return KnownColumn(name, blank_is_zero=is_sparse)
    codes, labels = _read_labels(column)
    if not labels:
        raise DataError(f"--known_cols: column {quoted(name)} is empty up to the target's last value.")
    counts = np.bincount(codes[codes >= 0])
    usual = sorted(range(len(labels)), key=lambda code: (-counts[code], labels[code]))[:MAX_CATEGORIES]
    return KnownColumn(name, tuple(sorted(labels[code] for code in usual)), bool((codes < 0).mean() > 0.1))


def _mixes_codes(column: pd.Series) -> bool:
    """Whether it holds a few codes, only some of which look like numbers: 0, a, b."""
    if column.dtype.kind in "biuf" or len(cells := distinct_cells(column)[1]) > MAX_CATEGORIES:
        return False
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    return 2 * words >= sum(map(is_number, cells)) and words > 0


def _read_labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's label (-1 for none), and the labels. Case and spacing do not tell categories apart."""
    codes, cells = distinct_cells(column)
    texts = ["" if is_missing(cell) else tidy_name(cell).casefold() for cell in cells]
    labels = sorted(set(texts) - {""})
    places = {label: place for place, label in enumerate(labels)}
    return np.array([*(places.get(text, -1) for text in texts), -1])[codes], labels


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
    codes, labels = _read_labels(cells)
    if others := [label for label in labels if label not in column.categories]:
        notes.append(
            f"{quoted(column.name)} has {listed(others, 4)}, not among the {len(column.categories)} "
            "categories learnt from its past: taken as none of them."
        )
    rows = [[label == category for category in column.categories] for label in labels]
    return np.array([*rows, [np.nan] * len(column.categories)], np.float32)[codes]


def fill_known(
    known: np.ndarray, series: np.ndarray, columns: Sequence[KnownColumn], seasons: Sequence[int]
) -> list[str]:
    """Close the holes of the past in place, and say so. Cells before the first value take that value."""
    notes, first = [], 0
    for column in columns:
        part = known[:, first : (first := first + len(column.names))]
        if not (holes := int(np.isnan(part[:, 0]).sum())):
            continue
        if not column.blank_is_zero:
            is_flag = column.categories or np.isin(part[~np.isnan(part)], (0, 1)).all()
            fill_by_season(part, series, () if is_flag else seasons)
            part[:] = pd.DataFrame(part).groupby(series).bfill().to_numpy()
            notes.append(f"Filled {counted(holes, 'cell')} of the covariate {quoted(column.name)}.")
        np.nan_to_num(part, copy=False)
    return notes
