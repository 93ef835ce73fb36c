"""From options to a table: finding the file, recognising a benchmark set, and reading it once."""

import hashlib
from dataclasses import replace
from pathlib import Path

import pandas as pd

from . import cache
from .building import build_table
from .catalogue import CATALOGUE, Entry
from .demo import generate_demo
from .downloads import dataset_folder, download, fetch
from .errors import DataError, blaming
from .layout import Layout
from .marks import marks_freq
from .options import DataOptions
from .preparing.matching import Source, later_options, opened, source_name
from .preparing.tables import first_table, later_table
from .reading.files import read_sheet, require_file
from .reading.sheet import Sheet, sheet_of_frame
from .steps import parse_step
from .table import Table

# A benchmark set that is given one of these is no longer the published task, and is read as a user's file.
_OWN_FILE_FLAGS = ("time_across", "absent", "max_gap", "aggregate", "step", "known_cols", "holidays")


def load_table(options: DataOptions, frame: pd.DataFrame | None = None, revision: int = 2) -> Table:
    """The table that `options` describe, or that `frame` holds. A missing benchmark file is downloaded.

    A stored run passes its layout's `revision`, to get the very table that it was trained on.
    """
    if options.freq:
        marks_freq(options.freq)  # refuse a wrong flag before a long read
    if options.step:
        parse_step(options.step)
    if frame is not None:
        entry = CATALOGUE.get(options.data or "")
        with blaming("DataFrame"):
            return _build(sheet_of_frame(frame), options, entry.name if entry else "frame", entry, revision)
    if options.data == "demo":
        table = _build(sheet_of_frame(generate_demo()), options, "demo", None, revision)
        table.notes.insert(1, "The demo series is generated, not measured.")
        return table

    path = _locate(options)
    require_file(path)
    modified = path.stat().st_mtime_ns
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    cached = cache.cache_path(checksum, path.name, options, revision)
    if cached and (recalled := cache.recall(cached)):
        return recalled
    with blaming(path):
        table = _read_table(path, checksum, options, revision)
    if cached and path.stat().st_mtime_ns == modified:
        cache.remember(cached, table)
    return table


def reread_table(
    source: Source, layout: Layout, options: DataOptions | None = None, recent: int | None = None
) -> Table:
    """A whole later file, read as the training file was. `options` count only in their `READING_FLAGS`.

    With `recent`, holes and odd values are reported (or refused) only in so many last rows of each series.
    """
    options, usual = later_options(layout, options or DataOptions())
    with opened(source, options, usual, layout.revision) as sheet:
        return later_table(sheet, layout, options, usual, Path(source_name(source)).stem, recent)


def _build(sheet: Sheet, options: DataOptions, name: str, entry: Entry | None, revision: int) -> Table:
    is_published = entry is not None or options.is_pems or options.data == "demo"
    is_altered = any(getattr(options, flag) not in (None, ()) for flag in _OWN_FILE_FLAGS)
    if revision > 1 and (is_altered or not is_published):
        return first_table(sheet, options, name)
    return build_table(sheet, options, name, entry.name if entry else None)


def _locate(options: DataOptions) -> Path:
    named = CATALOGUE.get(options.data or "")
    if options.data_path:
        path = Path(options.root_path or "").expanduser() / Path(options.data_path).expanduser()
    elif named and options.root_path:
        path = Path(options.root_path).expanduser() / Path(named.path).name
    elif named:
        return download(named.name, options.dataset_dir)
    elif options.data == "PEMS":
        raise DataError("--data PEMS needs --data_path. The benchmark sets are --data PEMS03 and PEMS08.")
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


def _read_table(path: Path, checksum: str, options: DataOptions, revision: int) -> Table:
    is_named = options.data in CATALOGUE or options.is_pems
    sheet = read_sheet(path, options, DataOptions(), 1 if is_named else revision)
    if entry := _recognise(path, checksum, sheet):
        table = _build(sheet, options, entry.name, entry, revision)
        return replace(table, is_standard=table.benchmark is not None)
    if entry := CATALOGUE.get(options.data or ""):
        sheet.notes.append(f"{path.name} is not the standard {entry.name} file: its checksum differs.")
        return _build(sheet, options, entry.name, entry, revision)
    is_packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    return _build(sheet, options, Path(path.stem).stem if is_packed else path.stem, None, revision)


def _recognise(path: Path, checksum: str, sheet: Sheet) -> Entry | None:
    """The benchmark set that the file is a copy of, whatever its line ends."""
    by_checksum = {entry.sha256: entry for entry in CATALOGUE.values()}
    if checksum in by_checksum:
        return by_checksum[checksum]
    if not any(0 <= len(sheet.cells) - entry.rows <= 2 for entry in CATALOGUE.values()):
        return None
    digests = {line_end: hashlib.sha256() for line_end in (b"\n", b"\r\n")}
    with path.open(encoding="latin-1") as file:
        lines = (line.rstrip("\n").encode("latin-1") for line in file if line != "\n")
        for number, line in enumerate(lines):
            for line_end, digest in digests.items():
                digest.update(line_end + line if number else line)
    for line_end, digest in digests.items():
        for ending in (b"", line_end):
            digest.update(ending)
            if digest.hexdigest() in by_checksum:
                return by_checksum[digest.hexdigest()]
    return None
