"""A clean table: numbers in time order, with nothing missing."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .layout import Layout
from .reading.names import name_key


class Series(NamedTuple):
    """Rows `start` to `stop` (excluded) of a table. The id is None in a file of one series."""

    id: str | None
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Table:
    """One or more series, one after the other, each in time order."""

    name: str
    benchmark: str | None  # the catalogue set that this is, if any
    values: np.ndarray  # float64 [rows, channels] in original units, missing cells filled from the past
    observed: np.ndarray | None  # bool [rows, channels], False where filled; None when nothing was
    index: pd.Index  # each row's date, or its step number
    marks: np.ndarray  # float32 [rows, marks]
    position: np.ndarray  # int64 [rows]: steps since the first row, the phase of a model's cycle
    series: list[Series]
    layout: Layout
    notes: list[str]  # what was read, dropped, filled or found suspicious
    is_standard: bool = False  # whether it is the very file of `benchmark`, not just read by its rules

    @property
    def columns(self) -> list[str]:
        return list(self.layout.columns)

    @cached_property
    def targets(self) -> list[int]:
        """The channels that are forecast."""
        names = set(self.layout.targets)
        return [channel for channel, name in enumerate(self.layout.columns) if name in names]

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
        clock = (
            self.position if self.times is None else self.times.tz_localize(None).to_numpy().view(np.int64)
        )
        for array in (self.values, clock, self.observed):
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def format_stamp(stamp: object) -> str:
    """A date without its idle zeros, or a step number."""
    if not isinstance(stamp, pd.Timestamp):
        return f"step {stamp:.15g}"
    text = stamp.tz_localize(None).isoformat(sep=" ")
    return text.removesuffix(":00")
