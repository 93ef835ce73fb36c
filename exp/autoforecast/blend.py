"""From the candidates' forecasts to one forecast and its quantiles. Arrays are [..., lines, horizon]."""

import dataclasses
import functools

import numpy as np

from distdf.exp.processing.quantiles import GRID, conformal, mean_by, native
from distdf.exp.processing.series_stats import Survey

_PRIOR_ERRORS, _PRIOR_DEGREES = 40, 6  # so many errors of Student's t join those of the back-tests
_MOST_TYPICAL = 0.8  # of a line's `reach`: the seasonal naive forecast's error is about 0.7 of it


@dataclasses.dataclass(frozen=True)
class Blend:
    """Arrays with a row for each line have one more at the end, for a line that was not back-tested."""

    weights: np.ndarray  # [lines + 1, candidates]
    sizes: np.ndarray  # [lines + 1]: the typical error, in the line's own unit
    growth: np.ndarray  # [lines + 1, horizon]: each step's factor on it
    ratios: np.ndarray  # the sizes of the back-tests' errors, divided by both
    never_negative: np.ndarray  # [lines + 1]
    mean_weights: np.ndarray | None = None  # for the expected demand, if not `weights`

    def multiple(self, level: float) -> float:
        """Of the typical error, to hold `level` percent of the errors."""
        # A far quantile rests on the few errors beyond it, and so leans on the prior longer.
        evidence = len(self.ratios) * min(1, (100 - level) / 20)
        seen = np.percentile(self.ratios, level) if evidence else 0
        return float(evidence * seen + _PRIOR_ERRORS * _prior_multiple(level)) / (evidence + _PRIOR_ERRORS)


@functools.cache
def _prior_multiple(level: float) -> float:
    from scipy.special import beta, stdtrit

    mean_size = 2 * _PRIOR_DEGREES**0.5 / ((_PRIOR_DEGREES - 1) * beta(_PRIOR_DEGREES / 2, 0.5))
    return float(stdtrit(_PRIOR_DEGREES, 0.5 + level / 200) / mean_size)


def blended(forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[candidates, lines, steps] by [lines, candidates]. A forecast that is not finite has no weight."""
    counts = weights.T[..., None] * np.isfinite(forecasts)
    with np.errstate(invalid="ignore"):
        return (counts * np.nan_to_num(forecasts, posinf=0, neginf=0)).sum(axis=0) / counts.sum(axis=0)


def vetted(forecasts: np.ndarray, survey: Survey, most_disagreement: float | None) -> np.ndarray:
    """With NaN for each forecast that is out of proportion to its line's past, or to the other forecasts."""
    admitted = survey.admits(forecasts)[..., None]
    forecasts = np.where(admitted | ~admitted.any(axis=0), survey.confined(forecasts), np.nan)
    if most_disagreement:
        distances = np.abs(forecasts - _median(forecasts)).mean(axis=-1)
        forecasts[distances > most_disagreement * np.maximum(_median(distances), survey.reach)] = np.nan
    return forecasts


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, of those that are not NaN. NumPy's is slow, and warns."""
    ranked, count = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)[None]
    return (np.take_along_axis(ranked, (count - 1) // 2, 0) + np.take_along_axis(ranked, count // 2, 0))[
        0
    ] / 2


@dataclasses.dataclass(frozen=True)
class Mixture:
    """The quantiles that the back-tests' errors give, averaged with those that candidates have themselves."""

    blend: Blend
    places: np.ndarray  # of the lines in the blend
    forecasts: np.ndarray  # [candidates, lines, horizon], vetted
    own_quantiles: dict[int, np.ndarray]  # by candidate: [lines, horizon, GRID]
    survey: Survey

    def quantile(self, level: float) -> np.ndarray:
        lean, typical = self.survey.lean[:, None], self._typical
        score = conformal(np.zeros(1), lambda held: np.array(self.blend.multiple(held)))(level)
        # Tukey's g-distribution. A typical error is 0.8 deviations, and the far tails lean no further.
        turn = 0.8 * lean * np.clip(score, -3, 3)
        offset = typical * score * np.divide(np.expm1(turn), turn, out=np.ones_like(turn), where=turn != 0)
        demand = self._demand * native(self.survey.demand[:, None], GRID)(level)
        is_intermittent = self.survey.is_intermittent[:, None]
        from_errors = mixed = np.where(is_intermittent, demand, self._centre + offset)
        for candidate, own in self.own_quantiles.items():
            moved = np.where(is_intermittent, 0, self._centre - self.forecasts[candidate])
            change = native(own, GRID)(level) + moved - from_errors
            mixed = mixed + np.nan_to_num(self._shares[:, [candidate]] * change)
        return self._settled(mixed)

    def point(self, kind: str) -> np.ndarray:
        """The `mean`, the `median`, or with `auto` the mean of intermittent lines only."""
        if kind == "median":
            return self.quantile(0.5)
        usual = mean_by(self.quantile) if kind == "mean" else self.quantile(0.5)
        return np.where(self.survey.is_intermittent[:, None], self._settled(self._demand), usual)

    def _settled(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.survey.fixed), values, self.survey.fixed)

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        weights = self.blend.weights[self.places] * np.isfinite(self.forecasts[..., 0]).T
        return weights / weights.sum(axis=1, keepdims=True)

    @property
    def _going_on(self) -> np.ndarray:
        """A line that has stopped is ever less likely to start again, whatever its last season says."""
        return 0.7 ** self.survey.stopped[:, None]

    @functools.cached_property
    def _centre(self) -> np.ndarray:
        return blended(self.forecasts, self.blend.weights[self.places]) * self._going_on

    @functools.cached_property
    def _demand(self) -> np.ndarray:
        weights = self.blend.weights if self.blend.mean_weights is None else self.blend.mean_weights
        return np.maximum(blended(self.forecasts, weights[self.places]), 0) * self._going_on

    @functools.cached_property
    def _typical(self) -> np.ndarray:
        """The size of an error. Whatever the back-tests met, it is about what the line moves at most."""
        typical = self.blend.sizes[self.places, None] * self.blend.growth[self.places] * self.survey.unit
        mean = typical.mean(axis=1, keepdims=True)
        most = np.minimum(mean, _MOST_TYPICAL * self.survey.reach[:, None])
        most /= 1 + self.survey.stopped[:, None] / typical.shape[1]
        return typical * np.divide(most, mean, out=np.ones_like(mean), where=mean > 0)
