"""Files → a clean table → chronological splits → batches; and the catalogue of benchmark sets.

Names are imported on first use, so that options cost no import of NumPy, pandas or PyTorch, and reading a
table none of PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if __name__ == "data_provider":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

from .catalogue import CATALOGUE, Entry
from .downloads import download
from .errors import DataError
from .options import READING_FLAGS, DataOptions

if TYPE_CHECKING:
    from .future import Future, future_of
    from .latest import Latest, read_latest
    from .layout import Layout
    from .loading import load_table, reread_table
    from .partition import default_lengths
    from .splits import Scaler, Splits, split_table
    from .table import Series, Table
    from .windows import Batch, Windows
    from .writing import write_table

__all__ = [
    "CATALOGUE",
    "READING_FLAGS",
    "Batch",
    "DataError",
    "DataOptions",
    "Entry",
    "Future",
    "Latest",
    "Layout",
    "Scaler",
    "Series",
    "Splits",
    "Table",
    "Windows",
    "default_lengths",
    "download",
    "future_of",
    "load_table",
    "read_latest",
    "reread_table",
    "split_table",
    "write_table",
]

_LAZY_NAMES = {
    "future": ("Future", "future_of"),
    "latest": ("Latest", "read_latest"),
    "layout": ("Layout",),
    "loading": ("load_table", "reread_table"),
    "splits": ("Scaler", "Splits", "split_table"),
    "table": ("Series", "Table"),
    "partition": ("default_lengths",),
    "windows": ("Batch", "Windows"),
    "writing": ("write_table",),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
