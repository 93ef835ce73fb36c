"""From the back-tests' errors to the candidates' weights."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast.backtests import Backtests
from distdf.exp.autoforecast.blend import Blend, blended, vetted
from distdf.exp.autoforecast.calibration import TINY, error_model
from distdf.exp.autoforecast.calibration import mean_of as mean_of
from distdf.exp.autoforecast.candidates import Candidate
from distdf.exp.autoforecast.candidates.series import typical_length
from distdf.exp.autoforecast.panel import Method

_POWER = 4  # a weight falls with this power of the error: 0 is equal weights, and infinity the best alone
_OWN = 0.7  # how much a line's own errors count, beside those of the pool
_MOST_SAY = 2.0  # of one line in the pool, on the log of a candidate's error over the best
# A lead of this much in the log of the error counts half, as small leads are mostly luck.
_CHANCE, _CHANCE_OF_PRETRAINED = 0.75, 3.0
_EVEN_ROWS = 60  # with so many, a pretrained model starts level with all others together; it gains from more
_DEMAND_ODDS = 12  # against each other candidate: a few sales tell the candidates apart only by chance


def weigh(
    errors: np.ndarray,
    priors: np.ndarray | float = 1.0,
    counts: np.ndarray | None = None,
    chance: float = 0.0,
) -> np.ndarray:
    """Scaled absolute errors [candidates, origins, lines, steps] → weights [lines + 1, candidates].

    A line's own errors count most, and then those of the lines that `counts` marks.
    """
    own = np.log(mean_of(errors, (1, 3)) + TINY).T
    own -= np.fmin.reduce(own, axis=1, keepdims=True)
    common = mean_of(np.minimum(own if counts is None else own[counts], _MOST_SAY), 0, default=0)
    scores = np.vstack([np.where(np.isnan(own), common, _OWN * own + (1 - _OWN) * common), common])
    behind = scores - scores.min(axis=1, keepdims=True)
    if chance:  # which leaves room for a steeper fall beyond it
        behind *= 1.5 * behind / (behind + chance)
    weights = priors * np.exp(-_POWER * behind)
    return weights / weights.sum(axis=1, keepdims=True)


def fit_blend(
    tests: Backtests,
    forecasts: np.ndarray,
    never_negative: np.ndarray,
    priors: np.ndarray,
    candidates: Sequence[Candidate] = (),
) -> tuple[Blend, np.ndarray]:
    """From `forecasts` [candidates, origins, lines, steps]: the blend, and its own back-tests."""
    errors, kept = _judged(tests, forecasts)
    odds, odds_of_mean = priors * np.array([_odds_of(one) for one in candidates] or [(1, 1)]).T
    by_origin = mean_of(errors, 3)[..., None]
    weights = weigh(by_origin, odds, tests.pool.counts, _CHANCE)
    unseen = np.abs(_held_out(tests, kept, by_origin, odds) - tests.labels)
    for at in (at for at, one in enumerate(candidates) if one.is_pretrained):
        share = _share_of_pretrained(tests, errors[at], unseen / tests.naive_errors)
        weights = (1 - share) * weights + share * np.eye(len(odds))[at]
    # The mean is what squared errors reward.
    root_squares = np.sqrt(mean_of(np.square(errors), 3))[..., None]
    mean_weights = weigh(root_squares, odds_of_mean, tests.pool.counts)
    combined = np.array([blended(own, weights[:-1]) for own in kept.swapaxes(0, 1)]).reshape(unseen.shape)
    return Blend(
        weights, *error_model(unseen, tests), np.append(never_negative, True), mean_weights
    ), combined


def _judged(tests: Backtests, forecasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scaled errors, none beyond all proportion, and the forecasts that would have been used."""
    errors, kept = np.empty_like(forecasts), np.empty_like(forecasts)
    for origin, survey in enumerate(tests.surveys[:-1]):
        errors[:, origin] = np.abs(survey.confined(forecasts[:, origin]) - tests.labels[origin])
        kept[:, origin] = vetted(forecasts[:, origin], survey, Method.most_disagreement)
    return errors / tests.naive_errors, kept


def _odds_of(candidate: Candidate) -> tuple[float, float]:
    """Before any back-test: for the forecast, and for the mean of an intermittent line."""
    if candidate.is_pretrained:
        return 0, TINY  # its share is settled afterwards
    return (TINY, _DEMAND_ODDS) if candidate.is_for_demand else (1, candidate.aims_at_mean or TINY)


def _held_out(tests: Backtests, kept: np.ndarray, errors: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Each origin's blend by weights that have not seen it: its errors are nearer to those still to come."""
    blends = np.empty(tests.labels.shape)
    for origin in range(len(blends)):
        weights = weigh(np.delete(errors, origin, axis=1), odds, tests.pool.counts, _CHANCE)
        blends[origin] = blended(kept[:, origin], weights[:-1])
    return blends


def _share_of_pretrained(tests: Backtests, errors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """[lines + 1, 1]. It has few origins, and on those it meets the blend of the others."""
    odds = np.clip(np.sqrt(typical_length(tests.pool.sample) / _EVEN_ROWS), 0.4, 2)
    both = np.array([errors, np.where(np.isnan(errors), np.nan, others)])
    return weigh(both, np.array([odds, 1]), tests.pool.counts, _CHANCE_OF_PRETRAINED)[:, :1]
