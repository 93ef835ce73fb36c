"""The rows by which a column is judged, so that no test row has a say in how it is read."""

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.rows import spans
from distdf.data_provider.errors import DataError, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.spellings import read_dates
from distdf.data_provider.reading.dates.zones import place_in_zone


def training_rows(series: np.ndarray, stamps: pd.Index, options: DataOptions, date_order: str) -> np.ndarray:
    """Which rows will train, told before absent rows are added. In doubt, it errs towards fewer."""
    share, _, test = options.shares
    if options.split_dates:
        before = [np.asarray(stamps < split_stamp(text, stamps, date_order)) for text in options.split_dates]
        if not options.fold:
            return before[0]
        share, test = before[0].mean(), 1 - before[1].mean()
    if options.fold:  # the test periods of this fold and the later ones, as `partition_rows` lays them
        number, count = options.fold_of
        share += test - (count - number + 1) * min(test, (share + test) / (count + 1))
    if not isinstance(stamps, pd.DatetimeIndex):
        starts, lengths = spans(series)
        return np.arange(len(series)) < (starts + share * lengths).repeat(lengths)
    times = stamps.to_numpy("datetime64[us]").view(np.int64)
    least, by_count = np.quantile(times, [share / 2, share])
    # Where the early rows are sparse, a share of the time ends sooner than that share of the rows.
    return times <= np.clip(times.min() + share * np.ptp(times), least, by_count)


def every_row(series: np.ndarray, stamps: pd.Index) -> np.ndarray:
    """In place of `training_rows`, for a table that has no test."""
    return np.ones(len(series), bool)


def split_stamp(text: str, stamps: pd.Index, date_order: str) -> pd.Timestamp | float:
    """A time of `--split`, on the clock of `stamps`."""
    if not isinstance(stamps, pd.DatetimeIndex):
        if not text.replace(".", "", 1).isdecimal():
            raise DataError("--split: the data has no dates. Give three shares, or two step numbers.")
        return float(text)
    day = f"{text}-01-01" if len(text) == 4 else text
    dates = read_dates(pd.Series([day], name="--split"), "auto", date_order)
    if np.isnat(dates.values[0]):
        raise DataError(f"--split: {quoted(text)} is no date. Give two such as 2024-01-31, or three shares.")
    stamp = place_in_zone(dates, str(stamps.tz) if stamps.tz else None, np.zeros(1, int))[0]
    return stamp if stamps.tz else stamp.tz_localize(None)
