"""Whether a file is a benchmark set or a user's own, and its table by the rules for that kind."""

import hashlib
from dataclasses import replace
from pathlib import Path

import pandas as pd

from distdf.data_provider.catalogue import CATALOGUE, Entry
from distdf.data_provider.cleaning.benchmark_table import benchmark_table
from distdf.data_provider.cleaning.user_table import first_table
from distdf.data_provider.errors import blaming
from distdf.data_provider.loading.demo import generate_demo
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.formats.files import read_sheet
from distdf.data_provider.reading.sheet import Sheet, sheet_of_frame
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Table

# A benchmark set that is given one of these is no longer the published task, and is read as a user's file.
_OWN_FILE_FLAGS = ("time_across", "absent", "max_gap", "aggregate", "step", "known_cols", "holidays")


def table_of_sheet(
    sheet: Sheet,
    options: DataOptions,
    name: str,
    entry: Entry | None,
    trained: Layout | None,
    own_spans: bool,
) -> Table:
    """`entry` is the benchmark set that the sheet holds. A `trained` run keeps its protocol."""
    is_published = entry is not None or options.is_pems or options.data == "demo"
    is_altered = any(getattr(options, flag) not in (None, ()) for flag in _OWN_FILE_FLAGS)
    if (is_published and not is_altered) or (trained and trained.follows_benchmark):
        return benchmark_table(sheet, options, name, entry.name if entry else None, own_spans)
    return first_table(sheet, options, name, own_spans)


def table_of_frame(
    frame: pd.DataFrame | None, options: DataOptions, trained: Layout | None, own_spans: bool
) -> Table:
    """As `table_of_sheet`. Without a `frame`, it is the demo's."""
    if frame is None:
        table = table_of_sheet(sheet_of_frame(generate_demo()), options, "demo", None, trained, own_spans)
        table.notes.insert(1, "The demo series is generated, not measured.")
        return table
    entry = CATALOGUE.get(options.data or "")
    name = entry.name if entry else "frame"
    with blaming("DataFrame"):
        return table_of_sheet(sheet_of_frame(frame), options, name, entry, trained, own_spans)


def table_of_file(
    path: Path, checksum: str, options: DataOptions, trained: Layout | None, own_spans: bool
) -> Table:
    """As `table_of_sheet`. `checksum` is the file's SHA-256."""
    sheet = read_sheet(path, options, DataOptions(encoding=trained.encoding if trained else None))
    if entry := _recognise(path, checksum, sheet):
        table = table_of_sheet(sheet, options, entry.name, entry, trained, own_spans)
        return replace(table, is_standard=table.benchmark is not None)
    if entry := CATALOGUE.get(options.data or ""):
        sheet.notes.append(f"{path.name} is not the standard {entry.name} file: its checksum differs.")
        return table_of_sheet(sheet, options, entry.name, entry, trained, own_spans)
    is_packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    return table_of_sheet(
        sheet, options, Path(path.stem).stem if is_packed else path.stem, None, trained, own_spans
    )


def _recognise(path: Path, checksum: str, sheet: Sheet) -> Entry | None:
    """The benchmark set that the file is a copy of, whatever its line ends."""
    by_checksum = {entry.sha256: entry for entry in CATALOGUE.values()}
    if checksum in by_checksum:
        return by_checksum[checksum]
    if not any(0 <= len(sheet.cells) - entry.rows <= 2 for entry in CATALOGUE.values()):
        return None
    lines = [line for line in path.read_bytes().splitlines() if line]
    copies = (end.join([*lines, *last]) for end in (b"\n", b"\r\n") for last in ([], [b""]))
    return next(filter(None, (by_checksum.get(hashlib.sha256(copy).hexdigest()) for copy in copies)), None)
