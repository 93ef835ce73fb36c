"""A table as the univariate series that candidates forecast, and their forecasts for a block of those."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from distdf.exp.autoforecast.candidates import Candidate, TargetSeries
from distdf.exp.autoforecast.candidates.calendar_effects import Calendar
from distdf.exp.processing.anomalies import launch_of
from distdf.exp.processing.inputs import ForecastInputs

_MOST_ROWS = 10_000  # of a series, unless its seasons and horizon ask for more


@dataclasses.dataclass(frozen=True)
class PipelineSteps:
    """The steps around the candidates. A stored combination goes on with those that it was weighed with."""

    has_events: bool = True  # whether each holiday and the month's last days have effects of their own
    shapes_intervals: bool = True  # by the place in the season, and skewed


class Panel(Sequence[TargetSeries]):
    """Each target of each id, the targets changing fastest. A series is built when it is asked for."""

    def __init__(self, inputs: ForecastInputs, seasons: Sequence[int], steps: PipelineSteps) -> None:
        table = inputs.table
        self.inputs, self.season, self.calendar = inputs, min(seasons, default=1), None
        self._most = max(_MOST_ROWS, 10 * (max(seasons, default=1) + inputs.horizon))
        self._known = table.known.shape[1]
        if steps.has_events and table.times is not None:
            self._days = _days(table.times)
            self._days_ahead = _days(inputs.future.times).reshape(-1, inputs.horizon)
            self.calendar = Calendar.of(table.layout, int(self._days.min()), int(self._days_ahead.max()))
            self._known -= len(table.layout.holiday_names) if self.calendar else 0

    def __len__(self) -> int:
        return len(self.inputs.stops) * len(self.inputs.table.targets)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[at] for at in range(len(self))[place]]
        table, future = self.inputs.table, self.inputs.future
        series_id, target = divmod(range(len(self))[place], len(table.targets))
        stop, channel = self.inputs.stops[series_id], table.targets[target]
        start = stop - min(self.inputs.lengths[series_id], self._most)
        rows = slice(start + launch_of(table.values[start:stop, channel]), stop)
        return TargetSeries(
            np.ascontiguousarray(table.values[rows, channel]),
            np.concatenate([table.known[rows], future.known[series_id]])[:, : self._known].astype(float),
            np.concatenate([table.marks[rows], future.marks[series_id]]),
            int(future.position[series_id]),
            self.season,
            None if table.observed is None else table.observed[rows, channel],
            has_ended=bool(self.inputs.ended[series_id]),
            calendar=self.calendar,
            days=np.concatenate([self._days[rows], self._days_ahead[series_id]]) if self.calendar else None,
        )


def _days(times: pd.Index) -> np.ndarray:
    days = pd.DatetimeIndex(times).tz_localize(None).to_numpy().astype("M8[D]")
    return days.view(np.int64).astype(np.int32)


def blocks_of(count: int, size: int) -> list[range]:
    """`range(count)` in blocks of `size`, whatever the number of workers, so that it changes no result."""
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def forecast_block(candidate: Candidate, panel: Sequence[TargetSeries]) -> np.ndarray:
    """`candidate.forecast_with_quantiles` of the series without their events, which are then put back."""
    with np.errstate(all="ignore"):
        adjusted, factors, offsets = zip(*(series.without_events for series in panel), strict=True)
        return candidate.forecast_with_quantiles(adjusted) * np.atleast_3d(factors) + np.atleast_3d(offsets)
