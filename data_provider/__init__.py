"""Files → a clean table → chronological splits → batches; and the catalogue of benchmark sets.

Names are imported on first use, so that options cost no import of NumPy, pandas or PyTorch, and reading a
table none of PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if __name__ == "data_provider":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

from distdf._moved import MOVED

from .catalogue import CATALOGUE, Entry
from .errors import DataError
from .options import READING_FLAGS, DataOptions
from .sources.downloads import download

if TYPE_CHECKING:
    from .batching.partition import default_lengths, partition_rows
    from .batching.scales import Scaler, Scales, Spans, places_in
    from .batching.splits import Splits, by_series, split_table, tensors_of
    from .batching.windows import Batch, Windows
    from .clocks.marks import calendar_marks
    from .clocks.steps import DAY, wall_clock
    from .continuing.future import Future, future_of
    from .continuing.latest import Latest, read_latest
    from .preparing.filling import fill_by_season
    from .sources.loading import load_table, reload_table, reread_table
    from .tables.layout import Layout
    from .tables.table import Series, Table, format_stamp
    from .tables.writing import as_plain_text, write_table, writer_for

__all__ = [
    "CATALOGUE",
    "DAY",
    "READING_FLAGS",
    "Batch",
    "DataError",
    "DataOptions",
    "Entry",
    "Future",
    "Latest",
    "Layout",
    "Scaler",
    "Scales",
    "Series",
    "Spans",
    "Splits",
    "Table",
    "Windows",
    "as_plain_text",
    "by_series",
    "calendar_marks",
    "default_lengths",
    "download",
    "fill_by_season",
    "format_stamp",
    "future_of",
    "load_table",
    "partition_rows",
    "places_in",
    "read_latest",
    "reload_table",
    "reread_table",
    "split_table",
    "tensors_of",
    "wall_clock",
    "write_table",
    "writer_for",
]

_LAZY_NAMES = {
    "batching.partition": ("default_lengths", "partition_rows"),
    "batching.scales": ("Scaler", "Scales", "Spans", "places_in"),
    "batching.splits": ("Splits", "by_series", "split_table", "tensors_of"),
    "batching.windows": ("Batch", "Windows"),
    "clocks.marks": ("calendar_marks",),
    "clocks.steps": ("DAY", "wall_clock"),
    "preparing.filling": ("fill_by_season",),
    "continuing.future": ("Future", "future_of"),
    "continuing.latest": ("Latest", "read_latest"),
    "sources.loading": ("load_table", "reload_table", "reread_table"),
    "tables.layout": ("Layout",),
    "tables.table": ("Series", "Table", "format_stamp"),
    "tables.writing": ("as_plain_text", "write_table", "writer_for"),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    if f"{__name__}.{name}" in MOVED:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
