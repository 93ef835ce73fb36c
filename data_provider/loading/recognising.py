"""Whether a file is a benchmark set or a user's own, and its table by the rules for that kind."""

import hashlib
from dataclasses import replace
from pathlib import Path

import pandas as pd

from distdf.data_provider.catalogue import CATALOGUE, Entry
from distdf.data_provider.cleaning.benchmark_table import benchmark_table
from distdf.data_provider.cleaning.user_table import first_table
from distdf.data_provider.errors import blaming, counted, listed
from distdf.data_provider.loading.demo import generate_demo
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.formats.decoding import open_bytes
from distdf.data_provider.reading.formats.files import read_sheet
from distdf.data_provider.reading.sheet import Sheet, sheet_of_frame
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Table

# A benchmark set that is given one of these is no longer the published task, and is read as a user's file.
_OWN_FILE_FLAGS = ("time_across", "absent", "max_gap", "aggregate", "step", "known_cols", "holidays")


def table_of_frame(
    frame: pd.DataFrame | None, options: DataOptions, trained: Layout | None, own_spans: bool
) -> Table:
    """Without a `frame`, the demo's table. A `trained` run keeps its protocol."""
    if frame is None:
        sheet = sheet_of_frame(generate_demo())
        sheet.notes.append("The demo series is generated, not measured.")
        return _named("demo", _table_of(sheet, options, None, trained, own_spans))
    with blaming("DataFrame"):
        return _named("frame", _table_of(sheet_of_frame(frame), options, options.entry, trained, own_spans))


def table_of_file(
    path: Path, checksum: str, options: DataOptions, trained: Layout | None, own_spans: bool
) -> Table:
    """`checksum` is the file's SHA-256. Only a set's very file has the set's name."""
    sheet = read_sheet(path, options, DataOptions(encoding=trained.encoding if trained else None))
    entry = options.entry
    if entry and not entry.sha256 and not options.data_path:
        return _named(entry.name, _table_of(sheet, options, entry, trained, own_spans))
    if entry and entry.original and path.suffix == ".gz":
        with open_bytes(path) as unpacked:
            checksum = hashlib.sha256(unpacked.read()).hexdigest()
    if standard := _recognise(path, checksum, sheet):
        table = _named(standard.name, _table_of(sheet, options, standard, trained, own_spans))
        return replace(table, is_standard=table.benchmark is not None)
    name = Path(path.stem).stem if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") else path.stem
    name = entry.name if entry and not options.data_path else name
    if name in CATALOGUE or (entry and name.casefold() == entry.name.casefold()):
        name += " (other file)"
    if entry and entry.sha256:
        sheet.notes.append(f"{path.name} is not the standard {entry.name} file: its checksum differs.")
    return _named(name, _table_of(sheet, options, entry, trained, own_spans))


def _table_of(
    sheet: Sheet, options: DataOptions, entry: Entry | None, trained: Layout | None, own_spans: bool
) -> Table:
    """`entry` is the benchmark set by whose rules the sheet is read."""
    is_upstream = options.protocol == "upstream" and not options.id_col
    is_published = entry is not None or options.is_pems or options.data == "demo" or is_upstream
    is_altered = any(getattr(options, flag) not in (None, ()) for flag in _OWN_FILE_FLAGS)
    if (is_published and not is_altered) or (trained and trained.follows_benchmark):
        return benchmark_table(sheet, options, entry, own_spans)
    return first_table(sheet, options, own_spans, trained)


def _named(name: str, table: Table) -> Table:
    """The table, with its name and a first note on its size and clock."""
    layout, (rows, channels) = table.layout, table.values.shape
    series = f", {len({part.id for part in table.series}):,} series" if layout.id_col else ""
    clock = (
        f"step {layout.clock} in {listed(layout.time_columns)}" if layout.time_columns else "no time column"
    )
    zone = f", time zone {layout.timezone}" if layout.timezone else ""
    size = f"{counted(rows, 'row')}, {counted(channels, 'channel')}{series}"
    return replace(table, name=name, notes=[f"{name}: {size}, {clock}{zone}.", *table.notes])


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
