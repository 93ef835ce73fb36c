"""The series that decide what is common to all. A flat, stopped or broken series has no say."""

import math
from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast.candidates import TargetSeries
from distdf.exp.autoforecast.panel import Source
from distdf.exp.processing.anomalies import runs_of

_MOST_ROWS, _MOST_SERIES = 200_000, 500  # of the sample, which bound the time of a fit
_WILD = 15  # times a series' usual large change
_LARGEST = 1e150  # whose square is still a number


def sample_at(panel: Sequence[Source], have_say: np.ndarray, shift: int) -> list[TargetSeries]:
    """What pooled models learn from, `shift` rows before the end: evenly spaced series that were regular."""
    places = np.flatnonzero(have_say).tolist()
    sources = [panel[at] for at in places[:: math.ceil(len(places) / _MOST_SERIES)]]
    live = [source.at(shift) for source in sources if source.was_live(shift)]
    sample = [series for series in live if is_regular(series, sources[0].history.horizon)] or live
    return sample[:: math.ceil(sum(len(series.values) for series in sample) / _MOST_ROWS) or 1]


def is_regular(series: TargetSeries, horizon: int) -> bool:
    """Whether it has not stopped, and no change of it dwarfs the rest."""
    changes = np.abs(np.diff(series.values))
    moves, (_, pauses) = np.sort(changes[changes > 0]), runs_of(changes == 0)
    if not len(moves) or not moves[-1] <= min(_WILD * moves[len(moves) * 9 // 10 - 1], _LARGEST):
        return False
    if changes[-1]:
        return True
    usual_pause = max(2 * pauses[:-1].max(initial=0), 1)
    return bool(pauses[-1] <= min(usual_pause, max(2 * series.season, horizon)))
