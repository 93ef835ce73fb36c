from .batching.partition import default_lengths, partition_rows
from .batching.scales import Scaler, Scales, Spans, places_in
from .batching.splits import Splits, split_table, windows_at
from .batching.windows import Batch, Windows
from .catalogue import CATALOGUE, Entry, data_sets
from .cleaning.later_files import reread_table
from .cleaning.seasonal_fill import fill_by_season
from .errors import READ_DIFFERENTLY, DataError
from .frequency.marks import calendar_marks
from .frequency.steps import DAY, wall_clock
from .horizon import Future, Latest, future_of, read_latest
from .loading.downloads import download
from .loading.load import load_table, reload_table
from .options import READING_FLAGS, DataOptions
from .tables.layout import Layout
from .tables.table import Series, Table, format_stamp
from .tables.writing import as_plain_text, write_table, writer_for

__all__ = [
    "CATALOGUE",
    "DAY",
    "READING_FLAGS",
    "READ_DIFFERENTLY",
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
    "calendar_marks",
    "data_sets",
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
    "wall_clock",
    "windows_at",
    "write_table",
    "writer_for",
]
