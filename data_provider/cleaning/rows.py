"""The rows of a file on their way to a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SAMPLE_ROWS = 500_000


@dataclass(frozen=True, eq=False)
class Rows:
    """Series by series, and oldest first."""

    series: np.ndarray  # int [rows], rising
    stamps: pd.Index
    values: np.ndarray  # float64 [rows, channels], NaN where missing
    known: np.ndarray  # float32 [rows, known], NaN where missing
    ids: list[str] | None  # of the series
    notes: list[str]  # one list for all steps, to which each adds what it did

    def __len__(self) -> int:
        return len(self.series)

    def where(self, kept: np.ndarray) -> "Rows":
        if kept.all():
            return self
        arrays = self.series[kept], self.stamps[kept], self.values[kept], self.known[kept]
        return Rows(*arrays, self.ids, self.notes)

    def sample(self) -> "Rows":
        """Whole series from all over a long file, enough to judge its clock by."""
        stride = len(self) // SAMPLE_ROWS
        return self if stride < 2 or self.series[-1] < 20 * stride else self.where(self.series % stride == 0)

    def merged(self, is_first: np.ndarray, how: str = "mean") -> "Rows":
        """One row for each run of rows, `is_first` marking where runs begin. Covariates are averaged."""
        if is_first.all():
            return self
        starts = np.flatnonzero(is_first)
        values, known = _combine(self.values, starts, how), _combine(self.known, starts, "mean")
        return Rows(self.series[starts], self.stamps[starts], values, known, self.ids, self.notes)


def _combine(values: np.ndarray, starts: np.ndarray, how: str) -> np.ndarray:
    is_given = ~np.isnan(values)
    counts = np.add.reduceat(is_given, starts, dtype=np.int32)
    sums = np.add.reduceat(np.where(is_given, values, 0), starts, dtype=np.float64)
    sums[counts == 0] = np.nan
    return (sums if how == "sum" else sums / np.maximum(counts, 1)).astype(values.dtype, copy=False)


def begins(*keys: np.ndarray | pd.Index) -> np.ndarray:
    """Where a run of rows with the same keys begins."""
    is_first = np.zeros(len(keys[0]), bool)
    is_first[:1] = True
    for key in keys:
        is_first[1:] |= key[1:] != key[:-1]
    return is_first


def spans(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each series, and its number of rows."""
    starts = np.flatnonzero(begins(series))
    return starts, np.diff(starts, append=len(series))


def before_last_value(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Which rows are not part of a series' empty end, such as dates typed in ahead of their values."""
    if not np.isnan(values).any():
        return np.ones(len(values), bool)
    rows, (starts, lengths) = np.arange(len(values)), spans(series)
    last = np.maximum.reduceat(np.where(np.isnan(values).all(axis=1), -1, rows), starts)
    return rows <= last.repeat(lengths)
