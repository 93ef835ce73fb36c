"""Putting rows into time order, series by series."""

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, counted
from distdf.data_provider.frequency.steps import HOUR, infer_step
from distdf.data_provider.reading.dates.time_parts import TimeColumn
from distdf.data_provider.reading.dates.zones import place_in_zone

MOSTLY = 0.75
LEAST_WITNESSES = 8  # rows that must follow the clock around one that does not


def order_rows(
    time: TimeColumn | None,
    series: np.ndarray,
    rows: np.ndarray,
    zone: str | None,
    trust: str,
    notes: list[str],
) -> tuple[np.ndarray, pd.Index]:
    """`rows` in order, and their stamps. Without a `time` the stamps count each series' rows from 0.

    Where the two disagree, `trust` is "order" to change nothing, "dates" to sort, or "both" to weigh them.
    """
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
    if falls and trust == "order":
        notes.append(f"Time runs backward at {counted(falls, 'place')}, and upstream does not sort the rows.")
    elif falls > MOSTLY * moves:
        rows = rows[::-1][np.argsort(series_of_rows[::-1], kind="stable")]
        times = time.values[rows]

    stamps: pd.Index
    if time.is_dated:
        stamps = place_in_zone(time._replace(values=times), zone, series_of_rows)
    else:
        is_whole = times.dtype.kind == "i" or (not (times % 1).any() and np.abs(times).max() < 2**62)
        stamps = pd.Index(times.astype(np.int64) if is_whole else times, copy=False)
    if trust == "order" or not ((stamps[1:] < stamps[:-1]) & continues).any():
        return rows, stamps
    if trust == "both":
        stamps = _dated_by_place(stamps, series_of_rows, notes)
    order = np.lexsort((stamps, series_of_rows))
    return rows[order], stamps[order]


def _dated_by_place(stamps: pd.Index, series: np.ndarray, notes: list[str]) -> pd.Index:
    """Rows that exactly fill a hole in the clock take its times, as does a 00:00 that closes its day."""
    continues, places = series[1:] == series[:-1], pd.Series(range(len(stamps)))
    if (step := infer_step(stamps, continues)) is None:
        return stamps
    lags = step.count(stamps, stamps[:1]) - places  # the same for all rows that follow one another
    due, slack = pd.Series(np.nan, places), max(1, HOUR / step.length if step.unit == "us" else 1)
    slips = lags.diff().abs().between(1, slack).cumsum()  # a lost row, or a change of the clocks
    runs = places.groupby([series, slips, lags]).agg(["min", "max", "size"]).sort_values("size")
    for (*_, lag), first, last, size in runs[runs["size"] >= LEAST_WITNESSES].itertuples():
        if last - first < 2 * size - 1:
            own = lags.to_numpy()[first : last + 1]
            # Rows that only changed places are as far ahead in all as behind.
            due[first : last + 1] = lag if (own - lag).sum() else own
    errors = (lags - due).where((lags - due).abs() > slack)
    for near in (due.groupby(series).ffill(), due.groupby(series).bfill()):  # the same error, at an end
        errors = errors.mask(due.isna() & (lags - near).isin(errors.dropna()), lags - near)
    if not len(wrong := np.flatnonzero(errors.notna())):
        return stamps
    order = np.where(errors.isna(), places, len(stamps) - 1 + errors.notna().cumsum())
    mended = stamps.append(step.after(stamps, wrong, -errors.dropna().to_numpy()))[order]
    new, old = (pd.MultiIndex.from_arrays([series, own]).unique() for own in (mended, stamps))
    its_own = mended[series == series[wrong[0]]]
    fit_elsewhere = len(new) == len(old) and its_own.min() < stamps[wrong[0]] < its_own.max()
    if new.isin(old).all() or (len(wrong) == 1 and fit_elsewhere):
        return stamps  # it is the rows that are out of place
    example = f"{stamps[wrong[0]]} stands where {mended[wrong[0]]} is due"
    ends_in_doubt = (due.isna() & errors.isna())[np.append(~continues, True)].any()
    if ends_in_doubt or len(new) < len(old) or (np.diff(lags - errors.fillna(0)) < -slack)[continues].any():
        if len(wrong) <= 2:  # in a file that is out of order anyway, that is chance
            return stamps
        raise DataError(
            f"The order of its rows contradicts their times: {example}. Fix the times or, to sort the rows "
            "by them, add --stray_dates keep. To take the rows as they come, add --time_col none."
        )
    notes.append(f"Dated {counted(len(wrong), 'row')} by their place: {example} (see --stray_dates).")
    return mended
