"""Dates far from all the others: a mistyped year, or 9999-12-31 for "still open"."""

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.regularise import MAX_GAP
from distdf.data_provider.cleaning.rows import spans
from distdf.data_provider.errors import DataError, counted, listed
from distdf.data_provider.frequency.steps import DAY
from distdf.data_provider.reading.records import Records
from distdf.data_provider.tables.table import format_stamp

MOST_STRAYS = 3  # at each end
LEAST_OTHERS = 8


def leave_out_strays(records: Records, max_gap: int | None, are_events: bool) -> None:
    """Those of the whole file, and of each series unless rows are events, which may pause for any time."""
    if not isinstance(records.stamps, pd.DatetimeIndex):
        return
    times = records.stamps.to_numpy("datetime64[us]").view(np.int64)
    if records.options.stray_dates == "keep":
        if (last := records.stamps.max()).year >= 9999:
            raise DataError(f"No date follows {format_stamp(last)}. Use --stray_dates drop.")
        return
    starts, lengths = spans(records.series)
    is_stray = np.zeros(len(times), bool)
    if len(starts) > 1:
        dates = np.sort(pd.unique(times))
        usual = dates[_usual_part(dates, None, max_gap)]
        is_stray = (times < usual[0]) | (times > usual[-1])
    if len(starts) == 1 or not are_events:
        present = times.max(where=~is_stray, initial=times.min())
        gaps = np.diff(times, append=times[-1]) * np.append(np.diff(records.series) == 0, False)
        is_doubtful = np.maximum.reduceat(gaps, starts) > 3 * np.median(gaps)  # spares the others a look
        for start, stop in zip(starts[is_doubtful], (starts + lengths)[is_doubtful], strict=True):
            part = _usual_part(times[start:stop], records.places[start:stop], max_gap)
            is_stray[start : start + part.start] = True
            # A series may come back after a long pause, in the rows that end the file for others too.
            if times[stop - 1] != present or (times[starts + lengths - 1] == present).sum() == 1:
                is_stray[start + part.stop : stop] = True
    if is_stray.any():
        rows = np.flatnonzero(is_stray)
        named = [
            f"{format_stamp(records.stamps[row]).removesuffix(' 00:00')} in row {number:,}"
            + (f" (series {listed([records.ids[records.series[row]]])})" if records.ids else "")
            for row, number in zip(rows[:3], records.row_numbers[rows[:3]], strict=True)
        ]
        records.notes.append(
            f"Left out {counted(len(rows), 'row')} dated far from all the others: {', '.join(named)}. "
            "Fix the date or, if it is right, add --stray_dates keep."
        )
        records.keep(~is_stray)


def _usual_part(times: np.ndarray, places: np.ndarray | None, max_gap: int | None) -> slice:
    """Rising `times` without the few at each end that lie far off. `places` are their rows in the file."""
    gaps, most = np.diff(times), min(MOST_STRAYS, (len(times) - LEAST_OTHERS + 1) // 2)
    inner = gaps[most : len(gaps) - most]
    if most < 1 or not inner.any():
        return slice(0, len(times))
    step = np.median(inner[inner > 0])
    # An outage is no typo, so the gap is too long to fill, or as long as a wrong year makes it.
    least = max_gap * step if max_gap is not None else max(50 * step, min(MAX_GAP * step, 330 * DAY))
    is_far = gaps > max(least, 4 * inner.max())
    if places is not None and len(set(np.sign(np.diff(others := places[most:-most])))) == 1:
        # A row that stands among other dates in a sorted file betrays itself at a shorter distance.
        is_amid = (places > others.min()) & (places < others.max())
        is_far |= (gaps > 3 * inner.max()) & (is_amid[1:] | is_amid[:-1]) & (max_gap is None)
    early, late = np.flatnonzero(is_far[:most]), np.flatnonzero(is_far[::-1][:most])
    return slice(int(early.max(initial=-1)) + 1, len(times) - int(late.max(initial=-1)) - 1)
