"""A table's series as the lines that candidates forecast, and their forecasts for a block of those."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from distdf.exp.autoforecast.candidates import Candidate, Line
from distdf.exp.autoforecast.candidates.calendar_effects import Calendar
from distdf.exp.processing.anomalies import launch_of
from distdf.exp.processing.inputs import Continuation

_MOST_ROWS = 10_000  # of a line, unless its seasons and horizon ask for more


@dataclasses.dataclass(frozen=True)
class Method:
    """The steps around the candidates. A stored combination goes on with those that it was weighed with."""

    has_events: bool = True  # whether each holiday and the month's last days have effects of their own
    starts_at_launch: bool = True
    shapes_intervals: bool = True  # by the place in the season, and lopsided
    most_disagreement: float | None = 2.0  # of a candidate with the others, in what is usual


class Lines(Sequence[Line]):
    """Each target of each series, the targets changing fastest. A line is built when it is asked for."""

    def __init__(self, ends: Continuation, seasons: Sequence[int], method: Method) -> None:
        table = ends.table
        self.ends, self.season, self.calendar = ends, min(seasons, default=1), None
        self._most, self._method = max(_MOST_ROWS, 10 * (max(seasons, default=1) + ends.horizon)), method
        self._known = table.known.shape[1]
        if method.has_events and table.times is not None:
            self._days, self._days_ahead = (
                _days(table.times),
                _days(ends.future.times).reshape(-1, ends.horizon),
            )
            self.calendar = Calendar.of(table.layout, int(self._days.min()), int(self._days_ahead.max()))
            self._known -= len(table.layout.holiday_names) if self.calendar else 0

    def __len__(self) -> int:
        return len(self.ends.stops) * len(self.ends.table.targets)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[at] for at in range(len(self))[place]]
        table, future = self.ends.table, self.ends.future
        series, target = divmod(range(len(self))[place], len(table.targets))
        stop, channel = self.ends.stops[series], table.targets[target]
        start = stop - min(self.ends.lengths[series], self._most)
        rows = slice(
            start + self._method.starts_at_launch * launch_of(table.values[start:stop, channel]), stop
        )
        return Line(
            np.ascontiguousarray(table.values[rows, channel]),
            np.concatenate([table.known[rows], future.known[series]])[:, : self._known].astype(float),
            np.concatenate([table.marks[rows], future.marks[series]]),
            int(future.position[series]),
            self.season,
            None if table.observed is None else table.observed[rows, channel],
            calendar=self.calendar,
            days=np.concatenate([self._days[rows], self._days_ahead[series]]) if self.calendar else None,
        )


def _days(times: pd.Index) -> np.ndarray:
    return (
        pd.DatetimeIndex(times).tz_localize(None).to_numpy().astype("M8[D]").view(np.int64).astype(np.int32)
    )


def blocks_of(lines: int, size: int) -> Iterator[range]:
    """They depend on nothing else, so that the numbers do not depend on who computes them."""
    return (range(first, min(first + size, lines)) for first in range(0, lines, size))


def outlook_of(candidate: Candidate, lines: Sequence[Line]) -> np.ndarray:
    """`candidate.outlook`, made from the lines without their events, which are then put back."""
    with np.errstate(all="ignore"):
        outlook = candidate.outlook([line.ordinary.line for line in lines])
        factor, offset = (np.array([line.ordinary[part] for line in lines])[..., None] for part in (1, 2))
        return outlook * factor + offset
