"""Folds in time, and how far the level of a series moves from one to the next.

Each series is cut into fifths. Each of the last three is a fold, which is judged by the fifths before it.
"""

import numpy as np

FIFTHS, FIRST_FOLD = 5, 2
_LEAST_VARIANCE = 0.1  # of standardised rows, so that a channel which begins flat does not drift without end


def fifth_of_rows(lengths: np.ndarray) -> np.ndarray:
    """From 0 to 4, for each row of consecutive series of these `lengths`."""
    return np.concatenate([np.arange(length) * FIFTHS // length for length in lengths])


def stability(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For standardised `values` [channels, rows], exp(-drift): 1 where a level stays, near 0 if it wanders.

    Drift is the squared distance of a fold's mean from the earlier mean, over the earlier variance. Half of
    it is the mean of all channels: where some have moved, the others may follow.
    """
    cuts = (lengths.cumsum() - lengths)[:, None] + lengths[:, None] * np.arange(FIFTHS + 1) // FIFTHS
    cuts = cuts[lengths >= FIFTHS]
    if not len(cuts):
        return np.zeros(len(values))
    sums, squares = (np.pad(own.cumsum(1, float), [(0, 0), (1, 0)])[:, cuts] for own in (values, values**2))
    rows, sum_, square = (own[..., FIRST_FOLD:-1] - own[..., :1] for own in (cuts, sums, squares))
    shift = np.diff(sums[..., FIRST_FOLD:]) / np.diff(cuts[:, FIRST_FOLD:]) - sum_ / rows
    drift = (shift**2 / np.maximum(square / rows - (sum_ / rows) ** 2, _LEAST_VARIANCE)).mean(axis=(1, 2))
    return np.exp(-(drift + drift.mean()) / 2)
