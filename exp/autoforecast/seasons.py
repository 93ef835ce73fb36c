"""Which seasons the candidates are told of."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider import DAY, Table
from distdf.exp.autoforecast.candidates import TargetSeries

_LONGEST, _YEAR = 1100, 364  # rows; a year of whole weeks
_LEAST_CORRELATION, _ABOUT_BEST = 0.3, 0.9  # of a peak, and as a share of the highest
_FEWEST_ROWS, _MOST_SERIES = 12, 100


def seasons_of_clock(table: Table, typical_rows: int) -> list[int]:
    """The table's season, and the next longer one if there are rows for it: a week, or a year."""
    layout, season = table.layout, table.season
    if season == 1 or table.times is None:
        return [season] if season > 1 else []
    days = 7 if layout.step.length < DAY else _YEAR
    first, later = layout.positions(table.times[:1].append(table.times[:1] + pd.Timedelta(days=days)))
    longer = int(later - first)
    has_room = season < longer <= min(_LONGEST, typical_rows / (2.5 if days == 7 else 4))
    return [season, longer] if has_room and longer % season == 0 else [season]


def seasons_of_values(panel: Sequence[TargetSeries]) -> list[int]:
    """Without dates: the shortest lag at which the series, less their trends, correlate about best."""
    from scipy.signal import correlate, detrend, find_peaks

    panel = [one for one in panel[:_MOST_SERIES] if len(one.values) >= _FEWEST_ROWS and np.ptp(one.values)]
    if not panel:
        return []
    most = min(_LONGEST, int(np.median([len(series.values) for series in panel])) // 2)
    correlations = np.zeros(most + 1)
    for series in panel:
        values = detrend(series.values)
        own = correlate(values, values)[len(values) - 1 :][: most + 1] / (values @ values + 1e-300)
        correlations[: len(own)] += own / len(panel)
    # A peak must rise from a trough: a random walk correlates at every lag.
    peaks, _ = find_peaks(correlations, height=_LEAST_CORRELATION, prominence=_LEAST_CORRELATION)
    return [int(lag) for lag in peaks if correlations[lag] >= _ABOUT_BEST * correlations[peaks].max()][:1]
