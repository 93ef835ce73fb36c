"""Telling the newest rows of data, whose time could not be read, from the totals below a table."""

import re

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.reading.dates.days import read_month
from distdf.data_provider.reading.dates.time_column import TimeColumn
from distdf.data_provider.reading.numbers.numerals import is_number


def refuse_lost_rows(
    cells: pd.DataFrame, time: TimeColumn, is_dated: np.ndarray, is_lost: np.ndarray
) -> None:
    dated, columns = np.flatnonzero(is_dated), list(time.columns)
    is_reversed = time.values[dated[0]] > time.values[dated[-1]]
    lost = np.flatnonzero(is_lost)
    for number, row in cells.iloc[lost[lost < dated[0] if is_reversed else lost > dated[-1]]].iterrows():
        text = " ".join(map(str, row[columns].dropna()))
        if _looks_like_a_time(text) and any(map(is_number, row.drop(columns).dropna())):
            raise DataError(
                f"The newest rows have no readable time in {listed(columns)}, such as {quoted(text)} in "
                f"row {number:,}. Fix them or, to leave them out, add --unreadable missing."
            )


def _looks_like_a_time(text: str) -> bool:
    return bool(re.search(r"\d{4}|\d\D+\d", text)) and all(map(read_month, re.findall(r"[^\W\d]{3,}", text)))
