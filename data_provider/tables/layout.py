"""What a run remembers of its data, so that a later file is read the same way."""

import json
import re
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from distdf.data_provider.frequency.grid import Grid
from distdf.data_provider.frequency.steps import Step
from distdf.data_provider.reading.ids import split_id

Stamp = str | float
_NAME_LISTS = ("columns", "targets", "time_columns", "na_values", "id_columns", "ends_with", "holiday_names")


@dataclass(frozen=True)
class KnownColumn:
    """A column whose future is known: numbers, or one 0/1 column for each of its `categories`."""

    name: str
    categories: tuple[str, ...] = ()
    blank_is_zero: bool = False  # whether an empty cell says "nothing planned", and is not missing

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}={category}" for category in self.categories) or (self.name,)


@dataclass(frozen=True)
class Layout:
    """The columns, the clock and the spelling of a table.

    `anchors` are (stamp, position) pairs in time order: a stamp's position is counted in steps from the last
    anchor at or before it. A benchmark set, whose positions are row numbers, has one after each irregularity.

    Under the "regular" `protocol` a table has a row for each step, as the fields from `grid` on describe.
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
    protocol: Literal["benchmark", "regular"] = "regular"
    horizons: tuple[int, ...] = ()  # those that a benchmark set's errors are averaged over
    own_spans: bool = False  # whether a column may begin after the others, and is NaN until then
    from_earlier_reader: bool = False  # whether the run's reader may have read its file differently
    dropped_magnitudes: bool = False  # whether that reader took 548K for 548
    id_columns: tuple[str, ...] = ()
    grid: Grid | None = None  # where rows come only at some steps, such as opening hours
    time_across: bool = False
    absent: str = "skip"
    max_gap: int | None = None
    aggregate: str | None = None
    ends_with: tuple[str, ...] = ()  # the targets that were named: a series ends with their last value
    known_columns: tuple[KnownColumn, ...] = ()
    holidays: str | None = None
    holiday_names: tuple[str, ...] = ()
    is_sparse: bool = False  # rows may usually be further apart than a step, so no file contradicts it
    stray_dates: str | None = None
    suffix: str | None = None
    weeks: str | None = None
    unreadable: str | None = None
    keep_codes: bool = False
    first_table: bool = False
    holidays_version: str | None = None  # of the package whose calendar was used

    @property
    def follows_benchmark(self) -> bool:
        """Whether rows are taken as they come, and scaled and scored as the benchmarks' protocol has it.

        That holds for the benchmark sets and for runs of format 1.
        """
        return self.protocol == "benchmark"

    @cached_property
    def target_channels(self) -> list[int]:
        names = set(self.targets)
        return [channel for channel, name in enumerate(self.columns) if name in names]

    @property
    def clock(self) -> Step | Grid:
        """What counts and continues the stamps."""
        return self.grid or self.step

    @property
    def known_names(self) -> tuple[str, ...]:
        """The columns of `Table.known`."""
        return (*(name for column in self.known_columns for name in column.names), *self.holiday_names)

    def id_parts(self, id: str) -> tuple[str, ...]:
        """The cells of `id_columns` that a series' id stands for."""
        return split_id(id) if len(self.id_columns) > 1 else (id,)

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
        anchors, positions = self.anchor_stamps(stamps), [position for _, position in self.anchors]
        if len(anchors) == 1:
            counts = self.clock.count(stamps, anchors)
            return np.add(counts, positions[0], out=counts)
        latest = np.maximum(np.asarray(anchors.searchsorted(stamps, side="right")) - 1, 0)
        return np.array(positions, np.int64)[latest] + self.step.count(stamps, anchors[latest])

    def anchor_stamps(self, like: pd.Index) -> pd.Index:
        anchors: pd.Index = pd.Index([stamp for stamp, _ in self.anchors])
        if isinstance(like, pd.DatetimeIndex):
            # Before pandas 3, `to_datetime` reads no year before 1677.
            instants = np.array([pd.Timestamp(stamp).asm8 for stamp in anchors], "datetime64[us]")
            return pd.DatetimeIndex(instants, tz="UTC").tz_convert(like.tz)
        return anchors

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Layout":
        """The layout that any release stored with `to_dict`."""
        stored = stored if "protocol" in stored else _migrated(stored)
        restored: dict[str, Any] = {name: tuple(stored.get(name, ())) for name in (*_NAME_LISTS, "horizons")}
        restored["anchors"] = tuple(tuple(anchor) for anchor in stored["anchors"])
        restored["step"] = Step(**stored["step"])
        if grid := stored.get("grid"):
            restored["grid"] = Grid(grid["cycle"], tuple(grid["slots"]), tuple(grid.get("leaps", ())))
        restored["known_columns"] = tuple(
            KnownColumn(**column | {"categories": tuple(column["categories"])})
            for column in stored.get("known_columns", ())
        )
        return cls(**(stored | restored))


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """Layouts of formats 1 to 3 name a revision of the reader: 1 or none for the benchmarks' protocol."""
    layout = dict(stored)
    revision = layout.pop("revision", 1)
    layout["protocol"] = "benchmark" if revision == 1 else "regular"
    layout |= {"from_earlier_reader": True, "dropped_magnitudes": revision < 3, "keep_codes": revision == 1}
    layout["id_columns"] = layout.get("id_columns") or ([layout["id_col"]] if layout["id_col"] else [])
    # They lack the code page that was guessed, which was the Western one wherever the names allow that.
    names = "".join(layout["columns"])
    if not names.isascii() and names.encode("cp1252", "replace").decode("cp1252") == names:
        layout["encoding"] = layout.get("encoding") or "cp1252"
    return layout


def anchor_at(stamps: pd.Index, row: int, position: int) -> tuple[Stamp, int]:
    stamp = stamps[row]
    return (stamp.isoformat() if isinstance(stamp, pd.Timestamp) else float(stamp)), position
