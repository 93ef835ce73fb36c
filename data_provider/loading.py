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
from .marks import marks_freq
from .options import DataOptions
from .reading.files import read_sheet, require_file
from .reading.sheet import Sheet, sheet_of_frame
from .table import Table


def load_table(options: DataOptions, frame: pd.DataFrame | None = None) -> Table:
    """The table that `options` describe, or that `frame` holds. A missing benchmark file is downloaded."""
    if options.freq:
        marks_freq(options.freq)  # refuse a wrong flag before a long read
    if frame is not None:
        entry = CATALOGUE.get(options.data or "")
        benchmark = entry.name if entry else None
        with blaming("DataFrame"):
            return build_table(sheet_of_frame(frame), options, benchmark or "frame", benchmark)
    if options.data == "demo":
        table = build_table(sheet_of_frame(generate_demo()), options, "demo", None)
        table.notes.insert(1, "The demo series is generated, not measured.")
        return table

    path = _locate(options)
    require_file(path)
    modified = path.stat().st_mtime_ns
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    cached = cache.cache_path(checksum, path.name, options)
    if cached and (recalled := cache.recall(cached)):
        return recalled
    with blaming(path):
        table = _read_table(path, checksum, options)
    if cached and path.stat().st_mtime_ns == modified:
        cache.remember(cached, table)
    return table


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


def _read_table(path: Path, checksum: str, options: DataOptions) -> Table:
    sheet = read_sheet(path, options, DataOptions())
    if entry := _recognise(path, checksum, sheet):
        return replace(build_table(sheet, options, entry.name, entry.name), is_standard=True)
    if entry := CATALOGUE.get(options.data or ""):
        sheet.notes.append(f"{path.name} is not the standard {entry.name} file: its checksum differs.")
        return build_table(sheet, options, entry.name, entry.name)
    is_packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    return build_table(sheet, options, Path(path.stem).stem if is_packed else path.stem, None)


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
