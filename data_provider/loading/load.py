"""From options to a table: finding the file, recognising a benchmark set, and reading it once.

The readers are imported where they are needed: a table in the cache needs none of them.
"""

import hashlib
from pathlib import Path

import pandas as pd

from distdf.data_provider.catalogue import CATALOGUE, Entry, dataset_folder
from distdf.data_provider.errors import READ_DIFFERENTLY, DataError, blaming
from distdf.data_provider.frequency.marks import marks_freq
from distdf.data_provider.frequency.steps import parse_step
from distdf.data_provider.loading import cache
from distdf.data_provider.loading.downloads import download, fetch
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.limits import require_file
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Table


def load_table(options: DataOptions, frame: pd.DataFrame | None = None, own_spans: bool = False) -> Table:
    """The table that `options` describe, or that `frame` holds. A missing benchmark file is downloaded.

    With `own_spans` no column or row is dropped because a column begins late: see `Table`.
    """
    return _load(options, frame, None, own_spans)


def reload_table(options: DataOptions, layout: Layout) -> Table:
    """The table of a stored run's own `options`, under the protocol and code page of its `layout`."""
    return _load(options, None, layout, layout.own_spans)


def _load(options: DataOptions, frame: pd.DataFrame | None, trained: Layout | None, own_spans: bool) -> Table:
    named = options.entry  # a wrong name or flag is refused before a long read
    if options.freq:
        marks_freq(options.freq)
    if options.step:
        parse_step(options.step)
    if frame is not None or options.data == "demo":
        from distdf.data_provider.loading.recognising import table_of_frame

        return table_of_frame(frame, options, trained, own_spans)

    path = _locate(options, named)
    require_file(path)
    modified = path.stat().st_mtime_ns
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    cached = cache.cache_path(
        options, checksum, path.name, repr(named), own_spans, trained and trained.to_dict()
    )
    if cached and (recalled := cache.recall(cached)):
        return recalled
    from distdf.data_provider.loading.recognising import table_of_file

    with blaming(path, READ_DIFFERENTLY if trained and trained.from_earlier_reader else ""):
        table = table_of_file(path, checksum, options, trained, own_spans)
    if cached and path.stat().st_mtime_ns == modified:
        cache.remember(cached, table)
    return table


def _locate(options: DataOptions, named: Entry | None) -> Path:
    if options.data_path:
        path = Path(options.root_path or "").expanduser() / Path(options.data_path).expanduser()
    elif named and not named.sha256:
        return dataset_folder(options.dataset_dir) / Path(named.path).expanduser()
    elif named and options.root_path:
        path = Path(options.root_path).expanduser() / Path(named.path).name
    elif named:
        return download(named.name, options.dataset_dir)
    elif options.data == "PEMS":
        raise DataError("--data PEMS needs --data_path. Or name a set, as in --data PEMS03.")
    else:
        raise DataError(
            "No data was given. Name a file with --data_path, a set with --data, or try --data demo."
        )
    # Upstream commands spell out the path of a benchmark file. Its name alone could be a user's own file.
    for entry in CATALOGUE.values():
        usual = Path(entry.path)
        is_meant = path.parts[-2:] == usual.parts or (entry is named and path.name == usual.name)
        if is_meant and not path.exists():
            kept = dataset_folder(options.dataset_dir) / usual
            return kept if kept.exists() else fetch(entry, path)
    return path
