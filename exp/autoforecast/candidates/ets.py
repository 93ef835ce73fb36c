"""Additive exponential smoothing, compiled, so that thousands of series can be fitted in seconds.

`test_candidates.test_the_compiled_smoothing_is_statsmodels_own` holds the recursion to statsmodels'.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from distdf._jit import compiled

# The values that the search tries, in thousandths.
_GRIDS = (
    (2, 5, 10, 20, 35, 60, 100, 150, 200, 270, 350, 450, 550, 670, 800, 900, 999),  # alpha
    (0, 10, 30, 100, 250, 500, 1000),  # beta, as a share of alpha
    (0, 30, 70, 150, 300, 500, 750),  # gamma, as a share of 1 - alpha
    (800, 900, 950, 980, 990, 1000),  # phi
)
_TRIED = tuple(np.array(grid) / 1000 for grid in _GRIDS)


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
        state[1], state[2:] = slope if trend else 0, pattern - pattern.mean()
        first = own[: max(season, 5) if rows < len(values) or trend else None]
        state[0] = (first - np.resize(state[2:], len(first))).mean() - state[1] * (len(first) + 1) / 2
    return states


@compiled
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


@compiled
def _search(values: np.ndarray, states: np.ndarray, grids: tuple, free: np.ndarray, start: int) -> np.ndarray:
    """Vary the `free` parameters one at a time, from the first state `states[start]`, until none gains."""
    best, least = np.array([0.2, 0.0, 0.0, 1.0, start]), np.inf
    for _ in range(4):
        before = least
        for which in free:
            tried = best.copy()
            for value in grids[which]:
                tried[which] = value
                squares = run(values, tried, states[start].copy())
                if squares < least:
                    best, least = tried.copy(), squares
        if least >= before * 0.999:
            break
    return best


def fit(values: np.ndarray, states: np.ndarray, trend: bool) -> np.ndarray:
    """Alpha, beta, gamma and phi with the least squared error, and which of `states` they start from."""
    free = np.flatnonzero([True, trend, states.shape[1] > 3, trend])
    found = [_search(values, states, _TRIED, free, start) for start in (0, 1)]
    return min(found, key=lambda own: run(values, own, states[int(own[4])].copy()))
