"""Files → a clean table → chronological splits → batches; and the catalogue of benchmark sets.

Names are imported on first use, so that options cost no import of NumPy, pandas or PyTorch, and reading a
table none of PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if __name__ == "data_provider":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

from distdf.data_provider.catalogue import CATALOGUE, Entry
from distdf.data_provider.errors import DataError
from distdf.data_provider.loading.downloads import download
from distdf.data_provider.options import READING_FLAGS, DataOptions

if TYPE_CHECKING:
    from distdf.data_provider.batching.partition import default_lengths, partition_rows
    from distdf.data_provider.batching.scales import Scaler, Scales, Spans, places_in
    from distdf.data_provider.batching.splits import Splits, by_series, split_table, tensors_of
    from distdf.data_provider.batching.windows import Batch, Windows
    from distdf.data_provider.cleaning.seasonal_fill import fill_by_season
    from distdf.data_provider.frequency.marks import calendar_marks
    from distdf.data_provider.frequency.steps import DAY, wall_clock
    from distdf.data_provider.horizon.future import Future, future_of
    from distdf.data_provider.horizon.latest import Latest, read_latest
    from distdf.data_provider.loading.load import load_table, reload_table, reread_table
    from distdf.data_provider.tables.layout import Layout
    from distdf.data_provider.tables.table import Series, Table, format_stamp
    from distdf.data_provider.tables.writing import as_plain_text, write_table, writer_for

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
    "frequency.marks": ("calendar_marks",),
    "frequency.steps": ("DAY", "wall_clock"),
    "cleaning.seasonal_fill": ("fill_by_season",),
    "horizon.future": ("Future", "future_of"),
    "horizon.latest": ("Latest", "read_latest"),
    "loading.load": ("load_table", "reload_table", "reread_table"),
    "tables.layout": ("Layout",),
    "tables.table": ("Series", "Table", "format_stamp"),
    "tables.writing": ("as_plain_text", "write_table", "writer_for"),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
