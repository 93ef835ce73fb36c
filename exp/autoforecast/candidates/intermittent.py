"""The expected value of a series that is mostly noise, as intermittent demand is."""

import numpy as np

from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import TargetSeries

_MOST_ROWS, _FEWEST_ROWS = 730, 14
_EVIDENCE = 3.0  # standard errors by which a recent mean must differ before it is believed


class Mean(Candidate):
    """The mean since the level last moved, with as much of a seasonal pattern as stands out of the noise."""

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
