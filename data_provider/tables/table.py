"""A clean table: numbers in time order, with their holes filled."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from distdf.data_provider.frequency.steps import wall_clock
from distdf.data_provider.reading.names import name_key
from distdf.data_provider.tables.layout import Layout


class Series(NamedTuple):
    """Rows `start` to `stop` (excluded) of a table. The id is None in a file of one series.

    A series that was split at a long gap is several of these in a row, with the same id.
    """

    id: str | None
    start: int
    stop: int


class Planned(NamedTuple):
    """Rows that give covariates for times after the target's last value."""

    ids: list[str] | None  # None when the rows hold for every series
    series: np.ndarray  # int [rows], places in `ids`
    stamps: pd.Index
    known: np.ndarray  # float32 [rows, covariates without holidays], NaN where not given
    counts_from_end: bool = False  # whether the rows have no times, and simply follow each series


@dataclass(frozen=True, eq=False)
class Table:
    """One or more series, one after the other, each in time order.

    Under `layout.own_spans`, `values` are NaN before a column's first value in its series. Nothing else is.
    """

    name: str
    benchmark: str | None  # the catalogue set that this is, if any
    values: np.ndarray  # float64 [rows, channels] in original units, missing cells filled from the past
    observed: np.ndarray | None  # bool [rows, channels], False where filled; None when nothing was
    index: pd.Index  # each row's date, or its step number
    known: np.ndarray  # float32 [rows, layout.known_names] in original units
    marks: np.ndarray  # float32 [rows, marks]
    position: np.ndarray  # int64 [rows]: steps since the first row, the phase of a model's cycle
    series: list[Series]
    layout: Layout
    notes: list[str]  # what was read, dropped, filled or found suspicious
    is_standard: bool = False  # whether it is the very file of `benchmark`, not just read by its rules
    planned: Planned | None = None

    @property
    def columns(self) -> list[str]:
        return list(self.layout.columns)

    @property
    def targets(self) -> list[int]:
        """The channels that are forecast."""
        return self.layout.target_channels

    @property
    def times(self) -> pd.DatetimeIndex | None:
        return self.index if isinstance(self.index, pd.DatetimeIndex) else None

    @property
    def season(self) -> int:
        return self.layout.season

    def stamps(self, rows: ArrayLike) -> pd.Index:
        """The dates or step numbers of `rows`, flattened."""
        return self.index[np.asarray(rows, np.int64).ravel()]

    @cached_property
    def digest(self) -> str:
        """A hash of the content, the same however the file was spelled."""
        names = [name_key(name) for name in self.layout.columns]
        digest = hashlib.sha256(json.dumps([names, self.targets, self.series]).encode())
        clock = self.position if self.times is None else wall_clock(self.times).view(np.int64)
        for array in (self.values, clock, self.observed, self.known):
            if array is not None and array.size:
                digest.update(np.ascontiguousarray(array).data)
        if rules := self._reading_rules():
            digest.update(json.dumps(rules).encode())
        return digest.hexdigest()

    def _reading_rules(self) -> dict[str, object]:
        """What may leave this table as it is, and yet changes how a later file is read or continued."""
        layout = self.layout
        rules = {
            "grid": layout.grid and [layout.grid.cycle, layout.grid.slots],
            "absent": layout.absent != "missing" and layout.absent,
            "max_gap": layout.max_gap is not None and [layout.max_gap],
            "aggregate": layout.aggregate,
            "ends_with": layout.ends_with != layout.targets and list(map(name_key, layout.ends_with)),
            "known": list(map(name_key, layout.known_names)),
            "holidays": layout.holidays,
            "own_spans": layout.own_spans,
        }
        return {name: rule for name, rule in rules.items() if rule and not layout.follows_benchmark}


def format_stamp(stamp: object) -> str:
    """A date without its idle zeros, or a step number."""
    if not isinstance(stamp, pd.Timestamp):
        return f"step {stamp:.15g}"
    text = stamp.tz_localize(None).isoformat(sep=" ")
    return text.removesuffix(":00")
