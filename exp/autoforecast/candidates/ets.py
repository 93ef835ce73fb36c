"""Additive exponential smoothing, compiled, so that thousands of lines can be fitted in seconds.

`test_candidates.test_the_compiled_smoothing_is_statsmodels_own` holds the recursion to statsmodels'.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy.ndimage import uniform_filter1d

# The rungs of alpha, of beta as a share of alpha, of gamma as a share of 1 - alpha, and of phi.
_ALPHAS = (
    0.002,
    0.005,
    0.01,
    0.02,
    0.035,
    0.06,
    0.1,
    0.15,
    0.2,
    0.27,
    0.35,
    0.45,
    0.55,
    0.67,
    0.8,
    0.9,
    0.999,
)
_RUNGS = np.full((4, len(_ALPHAS)), np.nan)
for _row, _own in enumerate(
    [
        _ALPHAS,
        (0, 0.01, 0.03, 0.1, 0.25, 0.5, 1),
        (0, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75),
        (0.8, 0.9, 0.95, 0.98, 0.99, 1),
    ]
):
    _RUNGS[_row, : len(_own)] = _own


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(function)


def first_states(values: np.ndarray, trend: bool, season: int) -> np.ndarray:
    """[2, 2 + season]: the level, the slope and the pattern, by the first rows and by all."""
    states, rest = np.zeros((2, 2 + season)), values - uniform_filter1d(values, season)
    rest[: season // 2] = rest[len(rest) - (season - 1) // 2 :] = np.nan  # where the window is not whole
    for state, rows in zip(states, (max(4 * season, 10), len(values)), strict=True):
        own = values[: min(rows, len(values)) // season * season]
        half = len(own) // season // 2 * season
        slope = (own[-half:].mean() - own[:half].mean()) / (len(own) - half)
        seasons = rest[: len(own)].reshape(-1, season)
        pattern = np.nansum(seasons, axis=0) / np.isfinite(seasons).sum(axis=0)
        state[1], state[2:] = slope * trend, pattern - pattern.mean()
        first = own[: max(season, 5) if rows < len(values) or trend else None]
        state[0] = (first - np.resize(state[2:], len(first))).mean() - state[1] * (len(first) + 1) / 2
    return states


@_compiled
def run(values: np.ndarray, parameters: np.ndarray, state: np.ndarray) -> float:
    """Carry `state` to the end, and return the sum of the squared one-step errors."""
    alpha, phi, season = parameters[0], parameters[3], len(state) - 2
    beta, gamma = alpha * parameters[1], (1 - alpha) * parameters[2]
    level, slope, squares, place = state[0], state[1], 0.0, 2
    for value in values:
        slope *= phi
        error = value - state[place] - level - slope
        level += slope + alpha * error
        slope += beta * error
        state[place] += gamma * error
        squares += error * error
        place = place + 1 if place <= season else 2
    state[0], state[1] = level, slope
    return squares


@_compiled
def _search(
    values: np.ndarray, states: np.ndarray, rungs: np.ndarray, free: np.ndarray, start: int
) -> np.ndarray:
    """One parameter at a time, until none gains. The last picks the first state."""
    best, least = np.array([0.2, 0.0, 0.0, 1.0, start]), np.inf
    for _ in range(4):
        before = least
        for which in free:
            tried = best.copy()
            for rung in rungs[which]:
                if not np.isnan(rung):
                    tried[which] = rung
                    squares = run(values, tried, states[start].copy())
                    if squares < least:
                        best, least = tried.copy(), squares
        if least >= before * 0.999:
            break
    return best


def fit(values: np.ndarray, states: np.ndarray, trend: bool) -> np.ndarray:
    free = np.flatnonzero([True, trend, states.shape[1] > 3, trend])
    found = [_search(values, states, _RUNGS, free, start) for start in (0, 1)]
    return min(found, key=lambda own: run(values, own, states[int(own[4])].copy()))
