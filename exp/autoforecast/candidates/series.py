"""What a candidate forecasts from. A `Line` is a univariate series: one target of one id, up to an origin."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distdf.exp.autoforecast.candidates.calendar_effects import Calendar

_LOG_SLOPE = 0.4  # of log spread on log level: 0 if the spread is constant, 1 if it is a share of the level


class Ordinary(NamedTuple):
    """A line without its events' effects. A forecast of it gets them back by `factor` and `offset`."""

    line: "Line"
    factor: np.ndarray
    offset: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Line:
    """`known` and `marks` also cover the horizon."""

    values: np.ndarray  # [rows]
    known: np.ndarray  # [rows + horizon, covariates]
    marks: np.ndarray  # [rows + horizon, calendar marks]
    position: int  # of the first forecast step
    season: int
    observed: np.ndarray | None = None  # [rows], False where a value was filled in
    is_cut: bool = False
    fitted: dict[Any, np.ndarray] = dataclasses.field(
        default_factory=dict
    )  # parameters, shared with its cuts
    calendar: Calendar | None = None
    days: np.ndarray | None = None  # [rows + horizon], since 1970, for the calendar

    def cut(self, rows: int) -> "Line":
        """As it was `rows` steps ago."""
        end, ahead = len(self.values) - rows, len(self.known) - rows
        observed = None if self.observed is None else self.observed[:end]
        return dataclasses.replace(
            self,
            values=self.values[:end],
            known=self.known[:ahead],
            marks=self.marks[:ahead],
            position=self.position - rows,
            observed=observed,
            is_cut=True,
            days=None if self.days is None else self.days[:ahead],
        )

    @property
    def as_observed(self) -> np.ndarray:
        """With NaN where a value was filled in."""
        return self.values if self.observed is None else np.where(self.observed, self.values, np.nan)

    @functools.cached_property
    def ordinary(self) -> Ordinary:
        horizon = len(self.known) - len(self.values)
        added, factor, offset = np.zeros(len(self.values)), np.ones(horizon), np.zeros(horizon)
        if self.calendar and self.days is not None:
            added, factor, offset = self.calendar.effects(self.values, self.days, self.season)
        return Ordinary(dataclasses.replace(self, values=self.values - added), factor, offset)

    @functools.cached_property
    def naive_error(self) -> float:
        """MASE's divisor: the mean change over a season, or over a step where that is 0 or unknown."""
        for lag in (self.season, 1):
            if len(self.values) > lag and (error := np.abs(self.values[lag:] - self.values[:-lag]).mean()):
                return float(error)
        return float(np.abs(self.values).mean()) or 1.0

    @functools.cached_property
    def error_unit(self) -> float:
        """What intervals are measured in. It leans to the recent changes, so it grows with a growing line."""
        lag = self.season if len(self.values) > self.season else 1
        changes = np.abs(self.values[lag:] - self.values[:-lag])
        recent = changes[-max(2 * self.season, 16) :].mean() if len(changes) else self.naive_error
        return float(recent + self.naive_error) / 2

    @functools.cached_property
    def plain(self) -> "Plain":
        return Plain(self)


class Plain:
    """A line on a log scale if that suits it, less its covariates' effects, in units of its own spread."""

    def __init__(self, line: Line) -> None:
        rows, values = len(line.values), line.values
        spread = line.known[:rows].std(axis=0)
        self.known = (line.known - line.known[:rows].mean(axis=0)) / np.where(spread > 0, spread, np.inf)
        self.effect = self.known @ _effects(values, self.known[:rows], line.season)
        self.is_log = values.min() > 0 and _is_multiplicative(values - self.effect[:rows], line.season)
        if self.is_log:
            values = np.log(values)
            self.effect = self.known @ _effects(values, self.known[:rows], line.season)
        values = values - self.effect[:rows]
        self.mean, self.std = values.mean(), values.std() if np.ptp(values) > 1e-12 * abs(values[0]) else 0.0
        self.seasonal: np.ndarray | None = (
            None  # of its last rows and the horizon, once a candidate has found it
        )
        self.values = (values - self.mean) / (self.std or np.inf)

    def restore(self, forecast: np.ndarray) -> np.ndarray:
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
    if min(level.min(), spread.min()) <= 0 or np.log(level).std() < 0.03:
        return False
    return bool(np.polyfit(np.log(level), np.log(spread), 1)[0] > _LOG_SLOPE)


def _effects(values: np.ndarray, known: np.ndarray, season: int) -> np.ndarray:
    """Least squares on the changes from step to step, less those that every season repeats."""
    changes = np.diff(np.column_stack([values, known]), axis=0)
    if not known.shape[1] or len(changes) < 2 * known.shape[1]:
        return np.zeros(known.shape[1])
    for phase in range(season) if len(changes) >= 3 * season else ():
        changes[phase::season] -= changes[phase::season].mean(axis=0)
    inputs = changes[:, 1:]
    return np.linalg.solve(inputs.T @ inputs + np.eye(inputs.shape[1]), inputs.T @ changes[:, 0])


def padded(values: np.ndarray, rows: int, season: int) -> np.ndarray:
    """At least `rows` values: before its start, a line repeats its first season."""
    missing, period = max(rows - len(values), 0), season if len(values) >= season else 1
    return np.concatenate([values[np.arange(-missing, 0) % period], values])


def typical_length(lines: Sequence[Line]) -> int:
    return int(np.median([len(line.values) for line in lines]))
