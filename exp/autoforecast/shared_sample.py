"""The series that decide what is common to all. A flat, stopped or broken series has no say."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.autoforecast.candidates import TargetSeries
from distdf.exp.processing.anomalies import runs_of

_MOST_ROWS, _MOST_SERIES = 200_000, 500  # of the sample, which bound the time of a fit
_WILD = 15  # times a series' usual large change
_LARGEST = 1e150  # whose square is still a number


class SharedSample(NamedTuple):
    is_pooled: np.ndarray  # [series]: whether it counts in the common weights and intervals
    sample: list[TargetSeries]  # of those, evenly spaced: what the pooled models learn from

    @classmethod
    def of(cls, panel: Sequence[TargetSeries], horizon: int) -> "SharedSample":
        is_live, is_regular = np.array([(not one.has_ended, _is_regular(one, horizon)) for one in panel]).T
        is_pooled = is_live & is_regular if (is_live & is_regular).any() else is_live
        places = np.flatnonzero(is_pooled)
        sample = [panel[at] for at in places[:: math.ceil(len(places) / _MOST_SERIES)].tolist()]
        return cls(is_pooled, sample[:: math.ceil(sum(len(series.values) for series in sample) / _MOST_ROWS)])


def _is_regular(series: TargetSeries, horizon: int) -> bool:
    """Whether it has not stopped, and no change of it dwarfs the rest."""
    changes = np.abs(np.diff(series.values))
    moves, (_, pauses) = np.sort(changes[changes > 0]), runs_of(changes == 0)
    if not len(moves) or not moves[-1] <= min(_WILD * moves[len(moves) * 9 // 10 - 1], _LARGEST):
        return False
    if changes[-1]:
        return True
    usual_pause = max(2 * pauses[:-1].max(initial=0), 1)
    return bool(pauses[-1] <= min(usual_pause, max(2 * series.season, horizon)))
