"""Putting rows into time order, series by series."""

import numpy as np
import pandas as pd

from distdf.data_provider.errors import counted
from distdf.data_provider.reading.dates.time_column import TimeColumn
from distdf.data_provider.reading.dates.zones import Moments, place_in_zone

MOSTLY = 0.75


def order_rows(
    time: TimeColumn | None,
    series: np.ndarray,
    rows: np.ndarray,
    zone: str | None,
    keeps_order: bool,
    notes: list[str],
) -> tuple[np.ndarray, pd.Index]:
    """`rows` in order, and their stamps. Without a `time` the stamps count each series' rows from 0."""
    # NumPy sorts 16-bit numbers by radix, several times as fast.
    series_of_rows = series.astype(np.min_scalar_type(series.max()))[rows]
    if (series_of_rows[1:] < series_of_rows[:-1]).any():
        rows = rows[np.argsort(series_of_rows, kind="stable")]
        series_of_rows.sort(kind="stable")
    if time is None:
        return rows, pd.Index(np.arange(len(rows)) - np.searchsorted(series_of_rows, series_of_rows))
    continues = series_of_rows[1:] == series_of_rows[:-1]
    times = time.values[rows]
    falls, moves = ((compare(times[1:], times[:-1]) & continues).sum() for compare in (np.less, np.not_equal))
    if falls and keeps_order:
        notes.append(f"Time runs backward at {counted(falls, 'place')}, and upstream does not sort the rows.")
    elif falls > MOSTLY * moves:
        rows = rows[::-1][np.argsort(series_of_rows[::-1], kind="stable")]
        times = time.values[rows]
        notes.append("The newest row came first: the order is reversed.")

    stamps: pd.Index
    if time.moments is None:
        is_whole = times.dtype.kind == "i" or (not (times % 1).any() and np.abs(times).max() < 2**62)
        stamps = pd.Index(times.astype(np.int64) if is_whole else times, copy=False)
    else:
        stamps = place_in_zone(Moments(times, time.moments.zone), zone, series_of_rows)
        times = stamps.to_numpy("datetime64[us]")
    backward = np.flatnonzero((times[1:] < times[:-1]) & continues)
    if len(backward) and not keeps_order and not _are_clock_changes(stamps, backward):
        order = np.lexsort((times, series_of_rows))
        rows, stamps = rows[order], stamps[order]
        notes.append(f"Time ran backward at {counted(len(backward), 'place')}: the rows are sorted.")
    return rows, stamps


def _are_clock_changes(stamps: pd.Index, backward: np.ndarray) -> bool:
    """Whether local time only ever repeats a night's hour. Sorting would shuffle the hour's two passes."""
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.tz is not None or backward.min() < 1:
        return False
    step, jump = stamps[backward] - stamps[backward - 1], stamps[backward] - stamps[backward + 1]
    return bool(((jump + step == pd.Timedelta(hours=1)) & (stamps[backward + 1].hour <= 3)).all())
