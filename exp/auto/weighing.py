"""From the back-tests' errors to the candidates' weights, and to the sizes of the intervals."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.auto.backtests import Backtests
from distdf.exp.forecasting._blend import Blend, blended, vetted
from distdf.exp.forecasting._lines import Method
from distdf.exp.forecasting.candidates import Candidate

_POWER = 4  # a weight falls with this power of the error: 0 is equal weights, and infinity the best alone
_OWN = 0.5  # how much a line's own errors count, beside those of all lines
_MOST_SAY = 2.0  # on the log of a candidate's error beyond the best, that one line has in what is common
_PRETRAINED_ODDS, _PRETRAINED_POWER = 1.0, 2  # against all others together
_DEMAND_ODDS = 12  # against each other candidate: a few sales tell the candidates apart only by chance
_TINY = 1e-6  # of the naive error
_MOST_RATIOS = 4000
_MOST_ERROR = 4  # times how far the line tends to move


def mean_of(
    values: np.ndarray, axis: int | tuple[int, ...] | None = None, default: float = np.nan
) -> np.ndarray:
    """Of the finite values."""
    counts = np.isfinite(values).sum(axis=axis)
    sums = np.where(np.isfinite(values), values, 0).sum(axis=axis)
    return np.where(counts > 0, sums / np.maximum(counts, 1), default)


def weigh(
    errors: np.ndarray,
    priors: np.ndarray | float = 1.0,
    counts: np.ndarray | None = None,
    power: float = _POWER,
) -> np.ndarray:
    """Scaled absolute errors [candidates, origins, lines, steps] → weights [lines + 1, candidates].

    A line's own errors count half, and the other half goes to those of the lines that `counts` marks.
    """
    own = np.log(mean_of(errors, (1, 3)) + _TINY).T
    own -= np.fmin.reduce(own, axis=1, keepdims=True)
    common = mean_of(np.minimum(own if counts is None else own[counts], _MOST_SAY), 0, default=0)
    scores = np.vstack([np.where(np.isnan(own), common, _OWN * own + (1 - _OWN) * common), common])
    weights = priors * np.exp(-power * (scores - scores.min(axis=1, keepdims=True)))
    return weights / weights.sum(axis=1, keepdims=True)


def fit_blend(
    tests: Backtests,
    forecasts: np.ndarray,
    never_negative: np.ndarray,
    priors: np.ndarray,
    candidates: Sequence[Candidate] = (),
) -> tuple[Blend, np.ndarray]:
    """From `forecasts` [candidates, origins, lines, steps]: the blend, and its own back-tests."""
    labels, counts, surveys = tests.labels, tests._counts, tests._surveys[:-1]
    errors, kept = np.empty_like(forecasts), np.empty_like(forecasts)
    for origin, survey in enumerate(surveys):
        errors[:, origin] = (
            np.abs(survey.confined(forecasts[:, origin]) - labels[origin]) / tests.naive_errors[origin]
        )
        kept[:, origin] = vetted(forecasts[:, origin], survey, Method.most_disagreement)
    pretrained = [at for at, one in enumerate(candidates) if one.is_pretrained]
    priors = np.where(np.isin(np.arange(len(priors)), pretrained), 0, priors)
    by_origin = mean_of(errors, 3)[..., None]
    weights, held_out, combined = (
        weigh(by_origin, priors, counts),
        np.empty(labels.shape),
        np.empty(labels.shape),
    )
    # Weights that have not seen an origin give errors nearer to those that are still to come.
    for origin in range(len(labels)):
        held_out[origin] = blended(
            kept[:, origin], weigh(np.delete(by_origin, origin, axis=1), priors, counts)[:-1]
        )
    for at in pretrained:  # it has few origins, and so meets the others as one, on those
        rivals = np.abs(held_out - labels) / tests.naive_errors + 0 * errors[at]
        odds = np.array([1, _PRETRAINED_ODDS])
        shares = weigh(np.array([rivals, errors[at]]), odds, counts, _PRETRAINED_POWER)
        weights = weights * shares[:, :1] + np.eye(len(priors))[at] * shares[:, 1:]
    for origin in range(len(labels)):
        combined[origin] = blended(kept[:, origin], weights[:-1])
    spread = _error_model(np.abs(held_out - labels), tests)
    of_means = priors * np.array(
        [_DEMAND_ODDS if one.is_for_demand else one.aims_at_mean or _TINY for one in candidates] or 1
    )
    mean_weights = weigh(np.sqrt(mean_of(np.square(errors), 3))[..., None], of_means, counts, 4 * _POWER)
    return Blend(weights, *spread, np.append(never_negative, True), mean_weights), combined


def _error_model(errors: np.ndarray, tests: Backtests) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Errors [origins, lines, steps] as a line's unit, times its size, a power of the step, and a ratio."""
    counts, steps = tests._counts.copy(), np.arange(1.0, errors.shape[2] + 1)
    for own, survey in zip(errors, tests._surveys, strict=False):
        varies = np.isnan(survey.fixed) & (survey.unit > 0)
        own[:] = np.minimum(own, _MOST_ERROR * survey.reach[:, None]) / np.where(varies, survey.unit, np.nan)
    if (counts & ~tests._surveys[-1].is_intermittent).any():
        counts &= ~tests._surveys[-1].is_intermittent
    # Origins whose horizons overlap are not independent.
    independent = min(len(tests.shifts), max(tests.shifts, default=0) / len(steps))
    by_step = mean_of(errors / (mean_of(errors, (0, 2))[:, None] + _TINY), 0)
    evidence = np.isfinite(errors[:, counts]).any(axis=2).sum()
    # Without evidence, half-way between errors that stay and those of a random walk.
    power = _shrunk(_powers(mean_of(by_step[counts], 0)[None]), evidence, 0.25, 2)
    powers = np.append(_shrunk(_powers(by_step), independent, power, 4), power)[:, None]
    growth = steps**powers / np.mean(steps**powers, axis=1, keepdims=True)
    own = mean_of(errors / growth[:-1], (0, 2))
    seen = own[counts & np.isfinite(own)]
    common = float(np.median(seen)) if len(seen) else len(steps) ** power[0]
    sizes = _shrunk(own, independent, np.minimum(common, 3 * own), 1)
    sizes = np.append(np.where(np.isnan(sizes), common, sizes), common)
    ratios = (errors / growth[:-1] / (sizes[:-1, None] + _TINY))[:, counts]
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) > _MOST_RATIOS:
        ratios = np.quantile(ratios, np.linspace(0, 1, _MOST_RATIOS))
    # A size from few origins is as often too small as too large, and the first costs more coverage.
    return sizes * (1 + 1 / (4 * max(independent, 1))), growth, ratios


def _powers(errors: np.ndarray) -> np.ndarray:
    """For each of [lines, steps]: the power of the step that its errors follow, if three steps show it."""
    steps = np.arange(1.0, errors.shape[1] + 1)
    weights, logs = np.isfinite(errors) / steps, np.log(np.nan_to_num(errors) + 0.01)
    centred = np.log(steps) - (weights @ np.log(steps) / (weights.sum(axis=1) + _TINY))[:, None]
    slopes = (weights * centred * logs).sum(axis=1) / ((weights * centred**2).sum(axis=1) + _TINY)
    return np.where(np.isfinite(errors).sum(axis=1) > 2, slopes.clip(0, 1), np.nan)


def _shrunk(own: np.ndarray, evidence: float, common: np.ndarray | float, prior: float) -> np.ndarray:
    return np.where(np.isnan(own), common, (evidence * own + prior * common) / (evidence + prior))
