"""The pieces of work that a worker is given. Each takes all that it needs, and is told how long it has."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.autoforecast.candidates import Candidate, Line
from distdf.exp.autoforecast.panel import outlook_of
from distdf.exp.processing.series_stats import Survey

FEWEST_ROWS = 2


class OutOfTime(Exception):
    pass


class Block(NamedTuple):
    lines: list[Line]
    scored: np.ndarray  # [lines]: whether it is back-tested

    def cuts(self, shift: int) -> dict[int, Line]:
        """By their places, the lines as they were `shift` rows ago, if they had begun."""
        return {
            at: line.cut(shift) if shift else line
            for at, line in enumerate(self.lines)
            if not shift or (self.scored[at] and len(line.values) >= shift + FEWEST_ROWS)
        }


class Measured(NamedTuple):
    """[stages, lines, ...], NaN where a line had not begun. The last stage is the end."""

    labels: np.ndarray
    naive_errors: np.ndarray
    error_units: np.ndarray
    survey: Survey


class Part(NamedTuple):
    """One candidate's work on one block."""

    backtests: np.ndarray  # [origins, lines, horizon]
    outlook: np.ndarray
    seconds: float


def measure(block: Block, shifts: Sequence[int], horizon: int) -> Measured:
    size, surveys = (len(shifts) + 1, len(block.lines)), []
    labels, (naive_errors, error_units) = np.full((*size, horizon), np.nan), np.full((2, *size, 1), np.nan)
    blank = Survey(*(np.full(np.shape(part), np.nan) for part in Survey.of(np.ones(1), 1, horizon)))
    for stage, shift in enumerate([*shifts, 0]):
        own = [blank] * len(block.lines)
        for at, cut in block.cuts(shift).items():
            labels[stage, at, :shift] = block.lines[at].as_observed[len(cut.values) :][:horizon]
            naive_errors[stage, at], error_units[stage, at] = cut.naive_error, cut.error_unit
            own[at] = Survey.of(cut.values, cut.season, horizon, cut.observed)
        surveys.append(Survey.stacked(own))
    return Measured(labels, naive_errors, error_units, Survey.stacked(surveys))


def fit(candidate: Candidate, lines: Sequence[Line]) -> tuple[Candidate | str, float]:
    """A fitted copy or what went wrong, and the seconds."""
    started, fitted = time.monotonic(), copy.copy(candidate)
    try:
        with np.errstate(all="ignore"):
            fitted.fit([line.ordinary.line for line in lines])
    except Exception as error:  # whatever a library raises, the others still give a forecast
        return _cause(error), 0.0
    return fitted, time.monotonic() - started


def forecast(
    block: Block, shifts: Sequence[int], fits: Mapping[str, Mapping[int, Candidate]], seconds: float
) -> dict[str, Part | str | None]:
    """For each candidate, whose `fits` go by shift: its work, what went wrong, or None if time ran out."""
    deadline, parts = time.monotonic() + seconds, dict[str, Part | str | None]()
    cuts = {shift: block.cuts(shift) for shift in (*shifts, 0)}
    for name, own in fits.items():
        try:
            parts[name] = _part(own, cuts, math.inf if own[0].is_baseline else deadline)
        except OutOfTime:
            parts[name] = None
        except Exception as error:
            if own[0].is_baseline:
                raise
            parts[name] = _cause(error)
    return parts


def _part(fits: Mapping[int, Candidate], cuts: Mapping[int, Mapping[int, Line]], deadline: float) -> Part:
    started, backtests = time.monotonic(), np.full((len(cuts), len(cuts[0]), fits[0].horizon), np.nan)
    for stage, (shift, lines) in enumerate(cuts.items()):
        if time.monotonic() > deadline:
            raise OutOfTime
        if shift in fits and lines:
            outlook = outlook_of(fits[shift], list(lines.values()))
            backtests[stage, list(lines)] = outlook[..., 0]
    return Part(backtests[:-1], outlook, time.monotonic() - started)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
