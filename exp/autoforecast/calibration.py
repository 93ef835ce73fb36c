"""From the back-tests' errors to the sizes of the intervals.

An error is its series' unit at that place in the season, times the series' size, a power of the step, and a
ratio. Sizes and powers are the series' own, drawn towards those of all. The ratios are common to all.
"""

import numpy as np

from distdf.exp.autoforecast.backtests import Backtests

TINY = 1e-6
_MOST_RATIOS = 4000
_MOST_ERROR = 4  # times how far the series tends to move, so that no one row or back-test sets a width
_MOST_SURPRISES = 0.1  # as a share of the errors
_USUAL_POWER = 0.25  # half-way between errors that stay and those of a random walk


def mean_of(values: np.ndarray, axis: int | tuple | None = None, default: float = np.nan) -> np.ndarray:
    """The mean of the finite values, or `default` where there is none."""
    counts = np.isfinite(values).sum(axis=axis)
    sums = np.where(np.isfinite(values), values, 0).sum(axis=axis)
    return np.where(counts > 0, sums / np.maximum(counts, 1), default)


def error_model(errors: np.ndarray, tests: Backtests) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A `Blend`'s sizes, growth and ratios, from absolute errors [origins, series, steps]."""
    real, most = _in_units(errors, tests)
    is_pooled, is_surprise = tests.is_pooled[-1], tests.measures.is_surprise[:-1]
    continuous = is_pooled & ~tests.stats[-1].is_intermittent
    is_pooled = continuous if continuous.any() else is_pooled
    errors = np.where(is_surprise, np.nan, np.minimum(real, most))
    # Origins whose horizons overlap are not independent.
    origins = min(len(tests.shifts), max(tests.shifts, default=0) / tests.horizon)
    growth = _growth(errors, is_pooled, origins)
    sizes = _sizes(errors / growth[:-1], is_pooled, origins)
    ratios = (real / (growth[:-1] * (sizes[:-1, None] + TINY)))[:, is_pooled]
    is_surprise = is_surprise[:, is_pooled]
    ratios, surprises = (ratios[np.isfinite(ratios) & (is_surprise == wanted)] for wanted in (False, True))
    # The origins meet anomalies more or less often by chance. They count as often as in all the rows.
    count = round(len(ratios) * min(tests.measures.surprise_share[-1, is_pooled].mean(), _MOST_SURPRISES))
    if len(surprises):
        ratios = np.append(ratios, np.quantile(surprises, (np.arange(count) + 0.5) / max(count, 1)))
    if len(ratios) > _MOST_RATIOS:
        ratios = np.quantile(ratios, np.linspace(0, 1, _MOST_RATIOS))
    # A size from few origins is as often too small as too large, and the first costs more coverage.
    return sizes * (1 + 1 / (4 * max(origins, 1))), growth, ratios


def _in_units(errors: np.ndarray, tests: Backtests) -> tuple[np.ndarray, np.ndarray]:
    """`errors` in their series' unit then, NaN if it never varied; and the most that counts in a size."""
    scaled, most = np.empty((2, *errors.shape))
    for origin, stats in enumerate(tests.stats[:-1]):
        unit = np.where(np.isnan(stats.fixed) & (stats.unit > 0), stats.unit, np.nan)
        scaled[origin], most[origin] = errors[origin] / unit, _MOST_ERROR * stats.reach[:, None] / unit
    return scaled, most


def _growth(errors: np.ndarray, is_pooled: np.ndarray, origins: float) -> np.ndarray:
    """Each step's factor on the typical error: [series + 1, steps], with a mean of 1."""
    by_step = mean_of(errors / (mean_of(errors, (0, 2))[:, None] + TINY), 0)
    evidence = np.isfinite(errors[:, is_pooled]).any(axis=2).sum()
    common = _shrunk(_powers(mean_of(by_step[is_pooled], 0)[None]), evidence, _USUAL_POWER, 2)
    powers = np.append(_shrunk(_powers(by_step), origins, common, 4), common)
    growth = np.arange(1.0, errors.shape[2] + 1) ** powers[:, None]
    return growth / growth.mean(axis=1, keepdims=True)


def _sizes(errors: np.ndarray, is_pooled: np.ndarray, origins: float) -> np.ndarray:
    """The typical errors [series + 1], drawn towards the pool's, which comes last."""
    own = mean_of(errors, (0, 2))
    seen = own[is_pooled & np.isfinite(own)]
    common = float(np.median(seen)) if len(seen) else errors.shape[2] ** _USUAL_POWER
    return np.append(_shrunk(own, origins, np.fmin(common, 3 * own), 1), common)


def _powers(errors: np.ndarray) -> np.ndarray:
    """For each of [series, steps]: the power of the step that its errors follow, if three steps show it."""
    steps = np.arange(1.0, errors.shape[1] + 1)
    weights, logs = np.isfinite(errors) / steps, np.log(np.nan_to_num(errors) + 0.01)
    centred = np.log(steps) - (weights @ np.log(steps) / (weights.sum(axis=1) + TINY))[:, None]
    slopes = (weights * centred * logs).sum(axis=1) / ((weights * centred**2).sum(axis=1) + TINY)
    return np.where(np.isfinite(errors).sum(axis=1) > 2, slopes.clip(0, 1), np.nan)


def _shrunk(own: np.ndarray, evidence: float, common: np.ndarray | float, prior: float) -> np.ndarray:
    return np.where(np.isnan(own), common, (evidence * own + prior * common) / (evidence + prior))
