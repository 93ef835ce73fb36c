"""From the candidates' forecasts to one forecast and its quantiles. Arrays are [..., series, horizon]."""

import dataclasses
import functools

import numpy as np

from distdf.exp.evaluation.intervals import multiple_of
from distdf.exp.processing.quantiles import GRID, conformal, mean_by, native
from distdf.exp.processing.series_stats import SeriesStats

_MOST_TYPICAL = 0.8  # of a series' `reach`: the seasonal naive forecast's error is about 0.7 of it
_MOST_DISAGREEMENT = 2.0  # of a candidate with the others' median, in what is usual
_ERROR_IN_DEVIATIONS, _MOST_SKEWED_SCORE = 0.8, 3  # the far tails are skewed no further
_RESTART = 0.7  # each trailing zero shrinks the forecast by this: the series is ever less likely to go on


@dataclasses.dataclass(frozen=True)
class Blend:
    """Arrays with a row for each series have one more at the end, for a series that was not back-tested."""

    weights: np.ndarray  # [series + 1, candidates]
    sizes: np.ndarray  # [series + 1]: the typical error, in the series' own unit
    growth: np.ndarray  # [series + 1, horizon]: each step's factor on it
    ratios: np.ndarray  # the sizes of the back-tests' errors, divided by both
    never_negative: np.ndarray  # [series + 1]
    mean_weights: np.ndarray  # as `weights`, for the expected demand


def blended(forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of the finite `forecasts` [candidates, series, steps], by `weights` [series, candidates]."""
    counts = weights.T[..., None] * np.isfinite(forecasts)
    with np.errstate(invalid="ignore"):
        return (counts * np.nan_to_num(forecasts, posinf=0, neginf=0)).sum(axis=0) / counts.sum(axis=0)


def drop_outlying_forecasts(forecasts: np.ndarray, stats: SeriesStats) -> np.ndarray:
    """`forecasts` [candidates, series, horizon], with NaN for each one far from the past or the others."""
    in_range = stats.in_range(forecasts)[..., None]
    forecasts = np.where(in_range | ~in_range.any(axis=0), stats.clip(forecasts), np.nan)
    distances = np.abs(forecasts - median_of(forecasts)).mean(axis=-1)
    forecasts[distances > _MOST_DISAGREEMENT * np.maximum(median_of(distances), stats.reach)] = np.nan
    return forecasts


def median_of(values: np.ndarray) -> np.ndarray:
    """Along the first axis, of those that are not NaN. NumPy's is slow, and warns."""
    ranked, count = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)[None]
    lower, upper = (np.take_along_axis(ranked, at, 0)[0] for at in ((count - 1) // 2, count // 2))
    return (lower + upper) / 2


@dataclasses.dataclass(frozen=True)
class Mixture:
    """The quantiles that the back-tests' errors give, averaged with those that candidates have themselves."""

    blend: Blend
    places: np.ndarray  # of the series in the blend
    forecasts: np.ndarray  # [candidates, series, horizon], NaN for the outlying
    own_quantiles: dict[int, np.ndarray]  # by candidate: [series, horizon, GRID]
    stats: SeriesStats

    def quantile(self, level: float) -> np.ndarray:
        """[series, horizon], at a `level` between 0 and 1."""
        skew, typical = self.stats.skew[:, None], self._typical
        score = conformal(np.zeros(1), lambda held: np.array(multiple_of(self.blend.ratios, held)))(level)
        # Tukey's g-distribution.
        turn = _ERROR_IN_DEVIATIONS * skew * np.clip(score, -_MOST_SKEWED_SCORE, _MOST_SKEWED_SCORE)
        offset = typical * score * np.divide(np.expm1(turn), turn, out=np.ones_like(turn), where=turn != 0)
        demand = self._demand * native(self.stats.demand[:, None], GRID)(level)
        is_intermittent = self.stats.is_intermittent[:, None]
        from_errors = mixed = np.where(is_intermittent, demand, self._centre + offset)
        weights = self.blend.weights[self.places] * np.isfinite(self.forecasts[..., 0]).T
        for candidate, own in self.own_quantiles.items():
            moved = np.where(is_intermittent, 0, self._centre - self.forecasts[candidate])
            change = native(own, GRID)(level) + moved - from_errors
            mixed = mixed + np.nan_to_num((weights[:, candidate] / weights.sum(axis=1))[:, None] * change)
        return self._with_fixed(mixed)

    def point(self, kind: str) -> np.ndarray:
        """The `mean`, the `median`, or with `auto` the mean of intermittent series only."""
        if kind == "median":
            return self.quantile(0.5)
        usual = mean_by(self.quantile) if kind == "mean" else self.quantile(0.5)
        return np.where(self.stats.is_intermittent[:, None], self._with_fixed(self._demand), usual)

    def _with_fixed(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.stats.fixed), values, self.stats.fixed)

    def _blended(self, weights: np.ndarray) -> np.ndarray:
        return blended(self.forecasts, weights[self.places]) * _RESTART ** self.stats.trailing_zeros[:, None]

    @functools.cached_property
    def _centre(self) -> np.ndarray:
        return self._blended(self.blend.weights)

    @functools.cached_property
    def _demand(self) -> np.ndarray:
        return np.maximum(self._blended(self.blend.mean_weights), 0)

    @functools.cached_property
    def _typical(self) -> np.ndarray:
        """The size of an error. Whatever the back-tests met, it is about what the series moves at most."""
        typical = self.blend.sizes[self.places, None] * self.blend.growth[self.places] * self.stats.unit
        mean = typical.mean(axis=1, keepdims=True)
        most = np.minimum(mean, _MOST_TYPICAL * self.stats.reach[:, None])
        most /= 1 + self.stats.trailing_zeros[:, None] / typical.shape[1]
        return typical * np.divide(most, mean, out=np.ones_like(mean), where=mean > 0)
