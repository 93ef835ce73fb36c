"""The lines that decide what is common to all. A flat, stopped or broken line has no say."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.autoforecast.candidates import Line
from distdf.exp.processing.anomalies import runs_of

_MOST_ROWS, _MOST_LINES = 200_000, 500  # of the sample, which bound the time of a fit
_WILD = 15  # times a line's usual large change
_LARGEST = 1e150  # whose square is still a number


class Pool(NamedTuple):
    counts: np.ndarray  # [lines]
    sample: list[Line]  # of those, evenly spaced: what the pooled models learn from

    @classmethod
    def of(cls, lines: Sequence[Line], scored: np.ndarray, horizon: int) -> "Pool":
        counts = scored & np.array([_is_lively(line, horizon) for line in lines])
        counts = counts if counts.any() else scored
        places = np.flatnonzero(counts)
        sample = [lines[at] for at in places[:: math.ceil(len(places) / _MOST_LINES)].tolist()]
        return cls(counts, sample[:: math.ceil(sum(len(line.values) for line in sample) / _MOST_ROWS)])


def _is_lively(line: Line, horizon: int) -> bool:
    """Whether it has not stopped, and no change of it dwarfs the rest."""
    changes = np.abs(np.diff(line.values))
    moves, (_, pauses) = np.sort(changes[changes > 0]), runs_of(changes == 0)
    if not len(moves) or not moves[-1] <= min(_WILD * moves[len(moves) * 9 // 10 - 1], _LARGEST):
        return False
    if changes[-1]:
        return True
    usual_pause = max(2 * pauses[:-1].max(initial=0), 1)
    return bool(pauses[-1] <= min(usual_pause, max(2 * line.season, horizon)))
