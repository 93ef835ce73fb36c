"""How far the past of the covariates lets their plan be trusted. `known` is [rows + horizon, covariates]."""

from collections.abc import Sequence

import numpy as np

from distdf.data_provider.errors import listed

_FEWEST_CLOSED, _BY_CHANCE = 2, 0.01  # rows that show a switch's meaning, against such odds
_EVIDENCE = 3  # standard errors of the correlation between a covariate's changes and the series'


def closed_rows(values: np.ndarray, observed: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[rows + horizon]: where a covariate of two states is in one that has only ever come with 0."""
    closed = np.zeros(len(known), bool)
    is_zero = values[observed] == 0
    for column in known.T if is_zero.any() else ():
        past = column[: len(values)][observed]
        states = np.unique(past)
        for state in states if len(states) == 2 else ():
            count, otherwise = np.count_nonzero(past == state), is_zero[past != state].mean()
            if count >= _FEWEST_CLOSED and is_zero[past == state].all() and otherwise**count < _BY_CHANCE:
                closed |= column == state
    return closed


def near_the_past(known: np.ndarray, values: np.ndarray, season: int) -> np.ndarray:
    """`known`, with a plan no further from the past's range than that range is wide.

    A plan beyond that is cut if the covariate has clearly moved `values` [rows], and else is its usual value.
    """
    if not known.size:
        return known
    past = known[: len(values)]
    near = known.clip(2 * past.min(axis=0) - past.max(axis=0), 2 * past.max(axis=0) - past.min(axis=0))
    lag = season if len(values) > 2 * season else 1
    for column in np.flatnonzero((near != known).any(axis=0)):
        moves, changes = (own[lag:] - own[:-lag] for own in (past[:, column], values))
        if np.square(moves @ changes) * len(moves) <= _EVIDENCE**2 * (moves @ moves) * (changes @ changes):
            near[near[:, column] != known[:, column], column] = past[:, column].mean()
    return near


def note_on_plan(names: Sequence[str], is_far: np.ndarray) -> str:
    """On the covariates whose plan `near_the_past` has changed."""
    return (
        f"The plan of {listed(np.array(names)[is_far].tolist())} lies far outside its past, or it never "
        "varied, so its effect there is unknown. The forecast has only as much of it as the past shows."
    )
