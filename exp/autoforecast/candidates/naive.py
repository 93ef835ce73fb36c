"""Forecasts that repeat the past."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import TargetSeries
from distdf.layers.seasons import last_season


class Naive(Candidate):
    name = "Naive"
    is_baseline = True

    def extend(self, series: TargetSeries) -> np.ndarray:
        return np.full(self.horizon, series.values[-1])


class SeasonalNaive(Candidate):
    name = "SeasonalNaive"
    is_baseline = True

    def suits(self, panel: Sequence[TargetSeries]) -> bool:
        return self.season > 1

    def extend(self, series: TargetSeries) -> np.ndarray:
        return series.values[last_season(self.season, len(series.values), self.horizon)]


class SeasonalMedian(Candidate):
    """The median of the last few seasons, which a single odd day does not move."""

    name = "SeasonalMedian"

    def extend(self, series: TargetSeries) -> np.ndarray:
        values = series.scaled.values
        season = max(self.seasons_in(len(values), 3) or self.seasons_in(len(values), 1)[:1] or [1])
        count = min(len(values) // season, max(3, min(8, 4 * self.horizon // season)))
        medians = np.median(values[-count * season :].reshape(count, season), axis=0)
        return series.scaled.restore(medians[np.arange(self.horizon) % season])


class Drift(Candidate):
    """The last season, moved on by the mean change from one season to the next."""

    name = "Drift"

    def extend(self, series: TargetSeries) -> np.ndarray:
        values = series.scaled.values
        season = self.season if len(values) > self.season else 1
        change = (values[season:] - values[:-season]).mean() if len(values) > 1 else 0
        seasons, phases = np.divmod(np.arange(self.horizon), season)
        return series.scaled.restore(values[phases - season] + (seasons + 1) * change)
