"""Reading any quantile off a few given ones."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TypeVar

import numpy as np
from torch import Tensor

Values = TypeVar("Values", np.ndarray, Tensor)


def normal_scores(levels: Sequence[float]) -> np.ndarray:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def at_levels(values: Values, levels: Sequence[float], wanted: Sequence[float]) -> Values:
    """Quantiles [..., levels] → [..., wanted]. Levels lie between 0 and 1, and `levels` rise.

    They are joined by straight lines on the normal scale, and the outermost lines go on into the tails.
    That is exact for a normal distribution, and quantiles that did not cross still do not.
    """
    if tuple(wanted) == tuple(levels):
        return values
    if len(levels) == 1:
        return values[..., [0] * len(wanted)]
    given, asked = normal_scores(levels), normal_scores(wanted)
    below = np.clip(np.searchsorted(given, asked, side="right") - 1, 0, len(given) - 2)
    shares = (asked - given[below]) / np.diff(given)[below]
    lower, upper = values[..., below.tolist()], values[..., (below + 1).tolist()]
    return lower + (upper - lower) * (values.new_tensor(shares) if isinstance(values, Tensor) else shares)
