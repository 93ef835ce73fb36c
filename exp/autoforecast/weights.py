"""From the back-tests' errors to the candidates' weights."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast.backtests import Backtests
from distdf.exp.autoforecast.blend import Blend, blended, drop_outlying_forecasts, median_of
from distdf.exp.autoforecast.calibration import TINY, error_model, mean_of
from distdf.exp.autoforecast.candidates import Candidate
from distdf.exp.autoforecast.candidates.series import typical_length

_POWER = 4  # a weight falls with this power of the error: 0 is equal weights, and infinity the best alone
_OWN = 0.7  # how much a series' own errors count, beside those of the pool
_MOST_SAY = 2.0  # of one series in the pool, on the log of a candidate's error over the best
# A lead of this much in the log of the error counts half, as small leads are mostly luck.
_CHANCE, _CHANCE_OF_PRETRAINED = 0.75, 3.0
_EVEN_ROWS = 60  # with so many, a pretrained model starts level with all others together; it gains from more
_DEMAND_ODDS = 12  # against each other candidate: a few sales tell the candidates apart only by chance


def weigh(
    errors: np.ndarray,
    priors: np.ndarray | float = 1.0,
    is_pooled: np.ndarray | None = None,
    chance: float = 0.0,
) -> np.ndarray:
    """Scaled absolute errors [candidates, origins, series, steps] → weights [series + 1, candidates].

    A series' own errors count most, and then those of the series that `is_pooled` marks.
    """
    own = np.log(mean_of(errors, (1, 3)) + TINY).T
    own -= np.fmin.reduce(own, axis=1, keepdims=True)
    common = mean_of(np.minimum(own if is_pooled is None else own[is_pooled], _MOST_SAY), 0, default=0)
    scores = np.vstack([np.where(np.isnan(own), common, _OWN * own + (1 - _OWN) * common), common])
    behind = scores - scores.min(axis=1, keepdims=True)
    if chance:  # which leaves room for a steeper fall beyond it
        behind *= 1.5 * behind / (behind + chance)
    weights = priors * np.exp(-_POWER * behind)
    return weights / weights.sum(axis=1, keepdims=True)


def fit_blend(
    tests: Backtests, candidates: Sequence[Candidate], never_negative: np.ndarray
) -> tuple[Blend, np.ndarray]:
    """The blend of the back-tested candidates, and its own back-tests [origins, series, steps]."""
    real, kept = _errors_and_kept(tests, np.array([tests.works[one.name].backtests for one in candidates]))
    # No candidate could foresee an anomaly, so it tells none apart. It still counts in the intervals.
    errors, is_pooled = np.where(tests.measures.is_surprise[:-1], np.nan, real), tests.is_pooled[-1]
    # Back-tests may hold no promotion, and would then not show what ignoring one costs.
    has_known = tests.sample(0)[0].known.size > 0
    priors = np.array([TINY if has_known and one.is_baseline else 1 for one in candidates])
    odds, odds_of_mean = priors * np.array([_odds_of(one) for one in candidates]).T
    by_origin = mean_of(errors, 3)[..., None]
    weights = weigh(by_origin, odds, is_pooled, _CHANCE)
    unseen = np.abs(_held_out(tests, kept, by_origin, odds) - tests.labels)
    for at in (at for at, one in enumerate(candidates) if one.is_pretrained):
        both = np.array([errors[at], np.where(np.isnan(errors[at]), np.nan, unseen / tests.naive_errors)])
        prior = np.array([_pretrained_odds(tests, 0), 1])
        share = weigh(both, prior, is_pooled, _CHANCE_OF_PRETRAINED)[:, :1]
        weights = (1 - share) * weights + share * np.eye(len(odds))[at]
    # The mean is what squared errors reward.
    mean_weights = weigh(np.sqrt(mean_of(np.square(errors), 3))[..., None], odds_of_mean, is_pooled)
    blend = Blend(weights, *error_model(unseen, tests), np.append(never_negative, True), mean_weights)
    return blend, _as_known_then(tests, kept, real, odds)


def _errors_and_kept(tests: Backtests, forecasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scaled errors of the clipped `forecasts`, and the forecasts without the outlying ones."""
    errors, kept = np.empty_like(forecasts), np.empty_like(forecasts)
    for origin, stats in enumerate(tests.stats[:-1]):
        errors[:, origin] = np.abs(stats.clip(forecasts[:, origin]) - tests.labels[origin])
        kept[:, origin] = drop_outlying_forecasts(forecasts[:, origin], stats)
    return errors / tests.naive_errors, kept


def _odds_of(candidate: Candidate) -> tuple[float, float]:
    """Its prior weights: for the forecast, and for the mean of an intermittent series."""
    if candidate.is_pretrained:
        return 0, TINY  # its share is settled afterwards
    if candidate.is_for_demand:
        return TINY, _DEMAND_ODDS
    return 1, 1 if candidate.aims_at_mean else TINY


def _held_out(tests: Backtests, kept: np.ndarray, errors: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Each origin's blend by weights that have not seen it: its errors are nearer to those still to come."""
    blends = np.empty(tests.labels.shape)
    for origin in range(len(blends)):
        weights = weigh(np.delete(errors, origin, axis=1), odds, tests.is_pooled[-1], _CHANCE)
        blends[origin] = blended(kept[:, origin], weights[:-1])
    return blends


def _as_known_then(tests: Backtests, kept: np.ndarray, errors: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Each origin's blend by the errors of the rows before it. Without any, it is the candidates' median."""
    blends, shifts = np.empty(tests.labels.shape), np.array(tests.shifts)
    for origin, shift in enumerate(tests.shifts):
        is_past = np.arange(tests.horizon) < (shifts[:origin] - shift)[:, None, None]
        past = mean_of(np.where(is_past, errors[:, :origin], np.nan), 3)[..., None]
        weights = weigh(past, odds, tests.is_pooled[origin], _CHANCE)[:-1]
        weights[:, odds == 0] = _pretrained_odds(tests, shift)
        blends[origin] = blended(kept[:, origin], weights) if origin else median_of(kept[:, origin])
    return blends


def _pretrained_odds(tests: Backtests, shift: int) -> float:
    """A pretrained model's prior weight, against 1 for the others' blend."""
    sample = tests.sample(shift)
    return float(np.clip(np.sqrt(typical_length(sample) / _EVEN_ROWS), 0.4, 2)) if sample else 1.0
