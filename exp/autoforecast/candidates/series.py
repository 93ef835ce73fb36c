"""What a candidate forecasts from: one univariate series, up to an origin."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from distdf.exp.autoforecast.candidates.calendar_effects import Calendar
from distdf.exp.processing.history import Prepared

_LOG_SLOPE = 0.4  # of log spread on log level: 0 if the spread is constant, 1 if it is a share of the level
_LEAST_LOG_RANGE = 0.03  # a level whose log deviates less than this cannot show that slope


@dataclasses.dataclass(frozen=True, eq=False)
class TargetSeries:
    """One target of one id, with what is known of its rows and of the horizon."""

    values: np.ndarray  # [rows]
    known: np.ndarray  # [rows + horizon, covariates]
    marks: np.ndarray  # [rows + horizon, calendar marks]
    position: int  # of the first forecast step
    season: int
    observed: np.ndarray | None = None  # [rows], False where a value was filled in
    is_cut: bool = False
    fitted: dict[Any, np.ndarray] = dataclasses.field(default_factory=dict)  # ETS's; its cuts share them
    calendar: Calendar | None = None
    times: np.ndarray | None = None  # [rows + horizon], for the calendar
    prepared: Prepared | None = None  # what `values` are, which turns their forecast into the file's

    @functools.cached_property
    def without_events(self) -> tuple["TargetSeries", np.ndarray, np.ndarray]:
        """The series less the calendar's effects, and the factor and offset [horizon] that put them back."""
        horizon = len(self.known) - len(self.values)
        added, factor, offset = np.zeros(len(self.values)), np.ones(horizon), np.zeros(horizon)
        if self.calendar and self.times is not None:
            added, factor, offset = self.calendar.effects(self.values, self.times, self.season)
        return dataclasses.replace(self, values=self.values - added), factor, offset

    @functools.cached_property
    def error_unit(self) -> float:
        """The unit of intervals that are not shaped: half the `naive_error`, half the recent changes."""
        lag = self.season if len(self.values) > self.season else 1
        changes = np.abs(self.values[lag:] - self.values[:-lag])
        usual = naive_error(self.values, self.season)
        return float((changes[-max(2 * self.season, 16) :].mean() if len(changes) else usual) + usual) / 2

    @functools.cached_property
    def scaled(self) -> "Scaled":
        return Scaled(self)


class Scaled:
    """A series on a log scale if that suits it, less its covariates' effects, in units of its own spread."""

    def __init__(self, series: TargetSeries) -> None:
        rows, values = len(series.values), series.values
        spread = series.known[:rows].std(axis=0)
        self.known = (series.known - series.known[:rows].mean(axis=0)) / np.where(spread > 0, spread, np.inf)
        self.effect = self.known @ _effects(values, self.known[:rows], series.season)
        self.is_log = values.min() > 0 and _is_multiplicative(values - self.effect[:rows], series.season)
        if self.is_log:
            values = np.log(values)
            self.effect = self.known @ _effects(values, self.known[:rows], series.season)
        values = values - self.effect[:rows]
        self.mean, self.std = values.mean(), values.std() if np.ptp(values) > 1e-12 * abs(values[0]) else 0.0
        self.seasonal: np.ndarray | None = None  # STL's, of its last rows and the horizon, once found
        self.values = (values - self.mean) / (self.std or np.inf)

    def restore(self, forecast: np.ndarray) -> np.ndarray:
        """A forecast [horizon] of `values`, in original units."""
        values = forecast * self.std + self.mean + self.effect[len(self.values) :]
        return np.exp(values.clip(max=self.mean + 20)) if self.is_log else values


def _is_multiplicative(values: np.ndarray, season: int) -> bool:
    """Whether it varies more where it is higher."""
    block = max(season, 4)
    count = len(values) // block
    if count < 3:
        return False
    blocks = values[-count * block :].reshape(count, block)
    level, spread = blocks.mean(axis=1), np.abs(np.diff(blocks)).mean(axis=1)
    if min(level.min(), spread.min()) <= 0 or np.log(level).std() < _LEAST_LOG_RANGE:
        return False
    return bool(np.polyfit(np.log(level), np.log(spread), 1)[0] > _LOG_SLOPE)


def _effects(values: np.ndarray, known: np.ndarray, season: int) -> np.ndarray:
    """Each covariate's effect: least squares on the steps' changes, less those that seasons repeat."""
    changes = np.diff(np.column_stack([values, known]), axis=0)
    if not known.shape[1] or len(changes) < 2 * known.shape[1]:
        return np.zeros(known.shape[1])
    for phase in range(season) if len(changes) >= 3 * season else ():
        changes[phase::season] -= changes[phase::season].mean(axis=0)
    inputs = changes[:, 1:]
    return np.linalg.solve(inputs.T @ inputs + np.eye(inputs.shape[1]), inputs.T @ changes[:, 0])


def naive_error(values: np.ndarray, season: int) -> float:
    """MASE's divisor: the mean change over a season, or over a step where that is 0 or unknown."""
    for lag in (season, 1):
        changes = np.abs(values[lag:] - values[:-lag])
        if changes.any():
            return float(changes.mean())
    return float(np.abs(values).mean()) or 1.0


def padded(values: np.ndarray, rows: int, season: int) -> np.ndarray:
    """At least `rows` values: before its start, a series repeats its first season."""
    missing, period = max(rows - len(values), 0), season if len(values) >= season else 1
    return np.concatenate([values[np.arange(-missing, 0) % period], values])


def typical_length(panel: Sequence[TargetSeries]) -> int:
    return int(np.median([len(series.values) for series in panel]))
