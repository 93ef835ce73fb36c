"""Filling missing cells from the past in a way that keeps the season."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.rows import spans

BLOCK_ROWS, STACKED_CELLS = 1 << 19, 1 << 15
# A season is used where it has predicted this much better than what knows no season.
CLEARLY_BETTER = 0.85


def fill_by_season(values: np.ndarray, series: np.ndarray, seasons: Sequence[int]) -> None:
    """Fill holes in place, each from nothing but the earlier rows of its own series.

    Where those rows show one of the `seasons`, a hole takes the value of a season before, plus as much of the
    last departure from the season as tends to persist. Elsewhere it takes the last value. Cells before a
    series' first value stay NaN. `test_filling.plain_fill` says the same with loops.
    """
    starts, _ = spans(series)
    edges = [*starts[np.unique(starts // BLOCK_ROWS, return_index=True)[1]], len(series)]
    for first, stop in zip(edges, edges[1:], strict=False):
        block, own = values[first:stop], series[first:stop] - series[first]
        channels, width = np.flatnonzero(np.isnan(block).any(axis=0)), max(STACKED_CELLS // len(block), 1)
        for some in np.split(channels, range(width, len(channels), width)) if len(channels) else ():
            block[:, some] = _filled(np.array(block[:, some].T, float), own, seasons).T


def _filled(channels: np.ndarray, series: np.ndarray, seasons: Sequence[int]) -> np.ndarray:
    """`channels` [channels, rows] are laid end to end as further series, which is quick for thousands."""
    values, past = channels.ravel(), _Past(channels, series)
    holes, last = past.holes, past.last
    fills, best = values[last], np.full(len(holes), np.inf)
    change = values - past.lagged(values, 1)
    for season in seasons:
        if not 1 < season < len(values):
            continue
        departure = values - past.lagged(values, season)
        error = past.mean(np.abs(departure), max(season // 2, 4))
        half_error = past.mean(np.abs(values - past.lagged(values, season // 2)))
        # Under a steep trend, only the changes from row to row show the season.
        change_error = past.mean(np.abs(change - past.lagged(change, season)), max(season // 2, 4))
        is_seasonal = (error < CLEARLY_BETTER * half_error) | (
            change_error < CLEARLY_BETTER * past.mean(np.abs(change))
        )
        source = past.same_phase(season)
        chosen = is_seasonal & (source >= 0) & (error < CLEARLY_BETTER * best)
        with np.errstate(invalid="ignore", divide="ignore"):
            persistence = past.mean(departure * past.lagged(departure, 1)) / past.mean(departure**2)
        carried = np.nan_to_num(departure[last] * persistence.clip(0, 1) ** (holes - last))
        fills, best = np.where(chosen, values[source] + carried, fills), np.where(chosen, error, best)
    never_negative = past.mean(np.where(np.isnan(values), np.nan, values < 0)) == 0
    values[holes] = np.where(never_negative, np.maximum(fills, 0), fills)
    return values.reshape(channels.shape)


class _Past:
    """What precedes each hole, within its own channel and series."""

    def __init__(self, channels: np.ndarray, series: np.ndarray) -> None:
        self._shape, self._is_one_series, values = channels.shape, not series[-1], channels.ravel()
        series = (series + np.arange(len(channels))[:, None] * (int(series[-1]) + 1)).ravel()
        starts, lengths = spans(series)
        rows = np.arange(len(values))
        self._series, self._first = series, starts.repeat(lengths)
        self._age, self._seen = rows - self._first, np.where(np.isnan(values), -1, rows)
        last = np.maximum.accumulate(self._seen)
        self.holes = np.flatnonzero((self._seen < 0) & (last >= self._first))
        self.last = last[self.holes]

    def lagged(self, values: np.ndarray, lag: int) -> np.ndarray:
        return np.where(self._age >= lag, np.roll(values, lag), np.nan)

    def mean(self, values: np.ndarray, least: int = 1) -> np.ndarray:
        """The mean of `values` up to each hole, or NaN where fewer than `least` are given."""
        is_given = ~np.isnan(values)
        running = is_given.cumsum()
        first = self._first[self.holes]
        counts = running[self.holes] - running[first] + is_given[first]
        # Summed series by series: in one running sum, a large series would drown the next one's digits.
        sums = np.where(is_given, values, 0)
        if self._is_one_series:
            sums = sums.reshape(self._shape).cumsum(axis=1).ravel()
        else:
            sums = pd.Series(sums).groupby(self._series).cumsum().to_numpy()
        return np.where(counts >= least, sums[self.holes] / np.maximum(counts, 1), np.nan)

    def same_phase(self, season: int) -> np.ndarray:
        """The latest row with a value that lies whole seasons before each hole, or -1."""
        padded = np.append(self._seen, np.full(-len(self._seen) % season, -1))
        source = np.maximum.accumulate(padded.reshape(-1, season)).ravel()[self.holes]
        return np.where(source >= self._first[self.holes], source, -1)
