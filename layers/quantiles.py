"""Reading any quantile off a few given ones."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from distdf._devices import upload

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
    if isinstance(values, np.ndarray):
        return values[..., below] + (values[..., below + 1] - values[..., below]) * shares
    places = upload(torch.tensor(below), values.device)
    lower, upper = values[..., places], values[..., places + 1]
    return lower + (upper - lower) * upload(torch.tensor(shares, dtype=values.dtype), values.device)
