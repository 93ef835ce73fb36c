"""Which seasons the candidates are told of."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider import DAY, Table
from distdf.exp.autoforecast.candidates import Line

_LONGEST, _YEAR = 1100, 364  # rows; a year of whole weeks
_LEAST_CORRELATION, _MOST_LINES = 0.3, 100


def seasons_of_clock(table: Table, typical_rows: int) -> list[int]:
    """The table's season, and the next longer one if there are rows for it: a week, or a year."""
    layout, season = table.layout, table.season
    if season == 1 or table.times is None:
        return [season] * (season > 1)
    days = 7 if layout.step.length < DAY else _YEAR
    first, later = layout.positions(table.times[:1].append(table.times[:1] + pd.Timedelta(days=days)))
    longer = int(later - first)
    has_room = season < longer <= min(_LONGEST, typical_rows / (2.5 if days == 7 else 4))
    return [season, longer] if has_room and longer % season == 0 else [season]


def seasons_of_values(lines: Sequence[Line]) -> list[int]:
    """Without dates: the shortest lag at which the lines, less their trends, correlate about best."""
    from scipy.signal import correlate, detrend, find_peaks

    lines = [line for line in lines[:_MOST_LINES] if len(line.values) >= 12 and np.ptp(line.values)]
    if not lines:
        return []
    most = min(_LONGEST, int(np.median([len(line.values) for line in lines])) // 2)
    correlations = np.zeros(most + 1)
    for line in lines:
        values = detrend(line.values)
        own = correlate(values, values)[len(values) - 1 :][: most + 1] / (values @ values + 1e-300)
        correlations[: len(own)] += own / len(lines)
    # A peak must rise from a trough: a random walk correlates at every lag.
    peaks, _ = find_peaks(correlations, height=_LEAST_CORRELATION, prominence=_LEAST_CORRELATION)
    return [int(lag) for lag in peaks if correlations[lag] >= 0.9 * correlations[peaks].max()][:1]
