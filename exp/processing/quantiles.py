"""The one way to ask a forecast for a quantile, whether that is a model's own, conformal or sampled."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from distdf.layers.quantiles import at_levels

Quantiles = Callable[[float], np.ndarray]  # from a level between 0 and 1 to an array shaped as the forecast
Bands = dict[float, tuple[np.ndarray, np.ndarray]]  # by level in percent
# The levels at which a candidate's own quantiles are kept.
GRID = (0.01, *(twentieths / 20 for twentieths in range(1, 20)), 0.99)


def native(values: np.ndarray, levels: Sequence[float]) -> Quantiles:
    """Interpolated from a model's own quantiles `values` [..., levels]."""
    return lambda level: at_levels(values, levels, [level])[..., 0]


def conformal(centre: np.ndarray, half_width: Callable[[float], np.ndarray]) -> Quantiles:
    """`half_width(80)` is the size that 80% of past errors stayed within."""
    return lambda level: centre + np.sign(level - 0.5) * half_width(round(abs(200 * level - 100), 9))


def bands_of(quantiles: Quantiles, levels: Sequence[float]) -> Bands:
    return {level: (quantiles(0.5 - level / 200), quantiles(0.5 + level / 200)) for level in levels}


def mean_by(quantiles: Quantiles, count: int = 40) -> np.ndarray:
    """The mean, as that of `count` evenly spaced quantiles."""
    return functools.reduce(np.add, (quantiles((at + 0.5) / count) for at in range(count))) / count
