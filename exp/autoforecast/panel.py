"""A table as the univariate series that candidates forecast, and those that decide what is common to all."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distdf.exp.autoforecast.candidates import TargetSeries
from distdf.exp.autoforecast.candidates.calendar_effects import Calendar
from distdf.exp.processing.anomalies import runs_of
from distdf.exp.processing.history import History
from distdf.exp.processing.inputs import ForecastInputs

FEWEST_ROWS = 2
_NEARLY_ALL = 0.9  # of the values that its id's fullest column has
_MOST_ROWS, _MOST_SERIES = 200_000, 500  # of the sample, which bound the time of a fit
_WILD = 15  # times a series' usual large change
_LARGEST = 1e150  # whose square is still a number


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """One target of one id as it was read, from which each origin's series is made."""

    history: History
    marks: np.ndarray  # [rows + horizon, calendar marks]
    position: int  # of the first forecast step
    season: int
    calendar: Calendar | None = None
    has_ended: bool = False  # then it is neither back-tested nor written
    fitted: dict[Any, np.ndarray] = dataclasses.field(default_factory=dict)

    def was_live(self, shift: int) -> bool:
        """Whether it is forecast from `shift` rows before its end: it had begun, and has not ended."""
        past = self.history.values[:-shift]
        return not shift or (not self.has_ended and len(past) >= FEWEST_ROWS and bool(past.any()))

    def at(self, shift: int) -> TargetSeries:
        """What candidates forecast from, made of the rows before the last `shift` alone."""
        history = self.history.cut(shift)
        own = history.prepared()
        rows = slice(len(history.known) - len(own.known), len(history.known))
        covariates = own.known.shape[1] - (history.holidays if self.calendar else 0)
        return TargetSeries(
            np.ascontiguousarray(own.values),
            own.known[:, :covariates],
            self.marks[rows],
            self.position - shift,
            self.season,
            own.observed,
            is_cut=shift > 0,
            fitted=self.fitted,
            calendar=self.calendar,
            times=None if history.times is None else history.times[rows],
            prepared=own,
        )


class Panel(Sequence[Source]):
    """Each target of each id, the targets changing fastest. A series is built when it is asked for.

    Only those that `have_say` count in what is common to all: not a column that is late, sparse or ended.
    """

    def __init__(self, inputs: ForecastInputs, seasons: Sequence[int], has_events: bool = True) -> None:
        table, self.inputs, self.seasons, self.calendar = inputs.as_read, inputs, seasons, None
        if has_events and inputs.times:
            self.calendar = Calendar.of(table.layout, inputs.times[0].min(), inputs.times[1].max())
        self.have_say = ~inputs.ended.ravel()
        if table.observed is not None:
            counts = np.add.reduceat(table.observed, inputs.spans.starts, dtype=int)[:, table.targets]
            counts[inputs.ended] = 0
            self.have_say &= (counts >= _NEARLY_ALL * counts.max(axis=1, keepdims=True)).ravel()

    def __len__(self) -> int:
        return self.inputs.ended.size

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[at] for at in range(len(self))[place]]
        inputs, place = self.inputs, range(len(self))[place]
        history = inputs.history(place, max(self.seasons, default=1))
        series_id, future = place // inputs.ended.shape[1], inputs.future
        marks = inputs.table.marks[: inputs.stops[series_id]][-len(history.values) :]
        marks, position = np.concatenate([marks, future.marks[series_id]]), int(future.position[series_id])
        season, has_ended = min(self.seasons, default=1), bool(inputs.ended.flat[place])
        return Source(history, marks, position, season, self.calendar, has_ended)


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
