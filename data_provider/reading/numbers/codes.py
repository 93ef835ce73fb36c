"""Numbers that stand for "no reading", such as -9999. `values` are [rows, channels], NaN where missing."""

import re

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, counted, quoted

NEGATIVE_CODES = (-999_999, -99_999, -32_768, -9_999.9, -9_999, -999.99, -999.9, -999, -99.99, -99.9, -99)
USUAL_CODES = (*NEGATIVE_CODES, 999.9, 9_999, 9_999.9, 32_767, 65_535, 99_999, 999_999)
FIRST_VALUES = 20  # of a series, which judge the codes before them
FAR_ABOVE = 3  # times the other values' size. A price or a count may be 9999, so a positive code lies far off
LEAST_REPEATS, LEAST_OTHERS = 3, 9  # for any other number to look like a code; the others are distinct values
FAR_SPREADS = 10  # between the others and a positive number that is not all nines


def usual_codes(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Which cells hold a usual code far from the earlier values of their series. Later rows have no say."""
    is_code = np.isin(values, USUAL_CODES)
    for channel in np.flatnonzero(is_code.any(axis=0)):
        cells = values[:, channel]
        others = pd.Series(cells).mask(is_code[:, channel])
        first = others.where(others.notna().groupby(series).cumsum() <= FIRST_VALUES).groupby(series)
        least, most = first.transform("min"), first.transform("max")
        low = others.fillna(least).groupby(series).cummin().clip(upper=least)
        high = others.fillna(most).groupby(series).cummax().clip(lower=most)
        is_near_below = (cells < 0) & (low < 0) & (low - cells <= high - low)
        is_near_above = (cells > 0) & (cells - high <= FAR_ABOVE * np.maximum(high - low, high.abs()))
        is_code[:, channel] &= ~(is_near_below | is_near_above).to_numpy()
    return is_code


def refuse_other_codes(values: np.ndarray, starts: np.ndarray, names: list[str], told: np.ndarray) -> None:
    """Ask about a series' lowest or highest value in the `told` rows, if it repeats far from the others."""
    lengths = np.diff(starts, append=len(values))
    for bound, sign in ((np.fmin, -1), (np.fmax, 1)):
        extreme = bound.reduceat(values, starts)
        is_extreme = values == (extreme.repeat(lengths, axis=0) if len(starts) > 1 else extreme)
        counts = np.add.reduceat(is_extreme, starts, dtype=np.int32)
        for series, channel in np.argwhere((counts >= LEAST_REPEATS) & (sign * extreme > 0)):
            rows, value = slice(starts[series], starts[series] + lengths[series]), extreme[series, channel]
            if (told[rows] & is_extreme[rows, channel]).any() and _ends_in_codes(values[rows, channel], sign):
                raise DataError(
                    f"{value:.15g} stands in {counted(counts[series, channel], 'cell')} of "
                    f"{quoted(names[channel])}, far from the other values. If it means missing, add "
                    f"--na_values={value:.15g}. If it is a true value, add --keep_codes 1."
                )


def _ends_in_codes(cells: np.ndarray, sign: int) -> bool:
    """Whether the one or two outermost values on the side of `sign` repeat, and stand apart as codes do."""
    distinct, counts = np.unique(sign * cells[~np.isnan(cells)], return_counts=True)
    for place in (-1, -2):
        others = distinct[:place]
        if len(others) < LEAST_OTHERS or counts[place] < LEAST_REPEATS or (size := distinct[place]) <= 0:
            break
        gap, spread = size - others[-1], others[-1] - others[0]
        if sign < 0:  # the only negative value of a quantity need not lie far
            is_alone = size >= 1 and others[-1] <= 0 and gap > FAR_ABOVE * np.median(np.diff(others))
            is_apart = gap > spread or is_alone
        else:
            spreads = 1 if re.fullmatch(r"99[9.]*", f"{size:.15g}") else FAR_SPREADS
            is_apart = gap > max(spreads * spread, abs(others[-1]))
        if is_apart:
            return True
    return False
