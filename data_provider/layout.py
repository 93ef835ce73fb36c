"""What a run remembers of its data, so that a later file is read the same way."""

import re
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .steps import Step

Stamp = str | float
_NAME_LISTS = ("columns", "targets", "time_columns", "na_values")


@dataclass(frozen=True)
class Layout:
    """The columns, the clock and the spelling of a table.

    `anchors` are (stamp, position) pairs in time order: a stamp's position is counted in steps from the last
    anchor at or before it. A benchmark set, whose positions are row numbers, has one after each irregularity.
    """

    columns: tuple[str, ...]
    targets: tuple[str, ...]
    time_columns: tuple[str, ...]
    id_col: str | None
    step: Step
    freq: str | None
    timezone: str | None
    season: int
    anchors: tuple[tuple[Stamp, int], ...]
    date_order: str = "auto"
    decimal: str = "auto"
    encoding: str | None = None
    sheet: str | None = None
    na_values: tuple[str, ...] = ()
    missing: str = "fill"

    @property
    def time_col(self) -> str | None:
        """What to call the time in a written table: None unless it came from one column with a name."""
        has_name = len(self.time_columns) == 1 and not re.fullmatch(r"(unnamed )?\d+", self.time_columns[0])
        return self.time_columns[0] if has_name else None

    @property
    def is_dated(self) -> bool:
        return self.step.unit != "number"

    def positions(self, stamps: pd.Index) -> np.ndarray:
        """The position in the training file's cycle of each stamp, be it before, in or after that file."""
        origins, positions = zip(*self.anchors, strict=True)
        anchors: pd.Index = pd.Index(origins)
        if isinstance(stamps, pd.DatetimeIndex):
            anchors = pd.to_datetime(anchors, format="ISO8601", utc=True).as_unit("us").tz_convert(stamps.tz)
        latest = np.maximum(np.asarray(anchors.searchsorted(stamps, side="right")) - 1, 0)
        return np.array(positions, np.int64)[latest] + self.step.count(stamps, anchors[latest])

    def to_dict(self) -> dict[str, Any]:
        lists = {name: list(getattr(self, name)) for name in _NAME_LISTS}
        return asdict(self) | lists | {"anchors": [list(anchor) for anchor in self.anchors]}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Layout":
        restored: dict[str, Any] = {name: tuple(stored[name]) for name in _NAME_LISTS}
        restored["anchors"] = tuple(tuple(anchor) for anchor in stored["anchors"])
        restored["step"] = Step(**stored["step"])
        return cls(**(stored | restored))


def anchor_at(stamps: pd.Index, row: int, position: int) -> tuple[Stamp, int]:
    stamp = stamps[row]
    return (stamp.isoformat() if isinstance(stamp, pd.Timestamp) else float(stamp)), position
