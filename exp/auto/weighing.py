"""From the back-tests' errors to the candidates' weights, and to the sizes of the intervals."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.auto.backtests import Backtests
from distdf.exp.forecasting.combination import Blend, blended

_POWER = 4  # a weight falls with this power of the error: 0 is equal weights, and infinity the best alone
_TINY = 1e-6  # of the naive error
_MOST_RATIOS = 4000


def mean_of(
    values: np.ndarray, axis: int | tuple[int, ...] | None = None, default: float = np.nan
) -> np.ndarray:
    """Of the finite values."""
    counts = np.isfinite(values).sum(axis=axis)
    sums = np.where(np.isfinite(values), values, 0).sum(axis=axis)
    return np.where(counts > 0, sums / np.maximum(counts, 1), default)


def weigh(errors: np.ndarray, priors: np.ndarray | float = 1.0) -> np.ndarray:
    """Scaled absolute errors [candidates, origins, lines, steps] → weights [lines + 1, candidates].

    A line's own errors count half, and those of all lines half.
    """
    own = np.log(mean_of(errors, (1, 3)) + _TINY).T
    common = mean_of(own, 0, default=0)
    scores = np.vstack(
        [np.where(np.isnan(own).any(axis=1, keepdims=True), common, (own + common) / 2), common]
    )
    weights = priors * np.exp(-_POWER * (scores - scores.min(axis=1, keepdims=True)))
    return weights / weights.sum(axis=1, keepdims=True)


def fit_blend(
    tests: Backtests, forecasts: np.ndarray, never_negative: np.ndarray, priors: np.ndarray
) -> tuple[Blend, np.ndarray]:
    """From `forecasts` [candidates, origins, lines, steps]: the blend, and its own back-tests."""
    errors = np.abs(forecasts - tests.labels) / tests.naive_errors
    weights, origins = weigh(errors, priors), range(len(tests.shifts))
    combined, held_out = np.empty((2, *tests.labels.shape))
    for origin in origins:
        combined[origin] = blended(forecasts[:, origin], weights[:-1])
        # Weights that have not seen this origin give errors nearer to those that are still to come.
        held_out[origin] = blended(
            forecasts[:, origin], weigh(np.delete(errors, origin, axis=1), priors)[:-1]
        )
    sizes, growth, ratios = _error_model(np.abs(held_out - tests.labels) / tests.error_units, tests.shifts)
    return Blend(weights, sizes, growth, ratios, np.append(never_negative, True)), combined


def _error_model(errors: np.ndarray, shifts: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Errors [origins, lines, steps] as a size for each line, times a power of the step, times a ratio."""
    steps = np.arange(1.0, errors.shape[2] + 1)
    by_step = mean_of(errors / (mean_of(errors, (0, 2))[:, None] + _TINY), (0, 1))
    seen, evidence = np.isfinite(by_step), np.isfinite(errors).any(axis=2).sum()
    power = 0.25  # half-way between errors that stay and those of a random walk
    if seen.sum() > 2:
        slope = np.polyfit(np.log(steps[seen]), np.log(by_step[seen] + 0.01), 1, w=steps[seen] ** -0.5)[0]
        power = (evidence * np.clip(slope, 0, 1) + 2 * power) / (evidence + 2)
    growth = steps**power / np.mean(steps**power)
    own = mean_of(errors / growth, (0, 2))
    common = float(np.median(own[np.isfinite(own)])) if np.isfinite(own).any() else len(steps) ** power
    # Origins whose horizons overlap are not independent.
    independent = min(len(shifts), max(shifts, default=0) / len(steps))
    sizes = np.where(np.isfinite(own), (independent * own + common) / (independent + 1), common)
    ratios = (errors / growth / (sizes[:, None] + _TINY))[np.isfinite(errors)]
    if len(ratios) > _MOST_RATIOS:
        ratios = np.quantile(ratios, np.linspace(0, 1, _MOST_RATIOS))
    # A size from few origins is as often too small as too large, and the first costs more coverage.
    return np.append(sizes, common) * (1 + 1 / (4 * max(independent, 1))), growth, ratios
