"""Forecasts that repeat or average the past."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import TargetSeries
from distdf.layers.seasons import last_season

_MOST_ROWS, _FEWEST_ROWS = 730, 14
_EVIDENCE = 3.0  # standard errors by which a recent mean must differ before it is believed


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


class Mean(Candidate):
    """For intermittent demand: the mean since the level last moved, and what stands out of a season."""

    name = "Mean"
    aims_at_mean = is_for_demand = True

    def extend(self, series: TargetSeries) -> np.ndarray:
        values = series.scaled.values[-max(_MOST_ROWS, 4 * self.season) :]
        level, rows = values, len(values) // 2
        while rows >= _FEWEST_ROWS:
            latest, earlier = level[-rows:], level[:-rows]
            error = level.std() * np.sqrt(1 / rows + 1 / len(earlier))
            if abs(latest.mean() - earlier.mean()) > _EVIDENCE * error:
                level = latest
            rows //= 2
        return series.scaled.restore(level.mean() + self._pattern(values, level.std()))

    def _pattern(self, values: np.ndarray, spread: float) -> np.ndarray:
        seasons = values[len(values) % self.season :].reshape(-1, self.season)
        if len(seasons) < 2 or not np.ptp(seasons.mean(axis=0)):
            return np.zeros(self.horizon)
        pattern = seasons.mean(axis=0) - seasons.mean()
        noise = (seasons - seasons.mean(axis=1, keepdims=True)).var(axis=0, ddof=1).mean() / len(seasons)
        trust = max(1 - 2 * noise / pattern.var(), 0)
        return (trust * pattern * spread / values.std())[np.arange(self.horizon) % self.season]
