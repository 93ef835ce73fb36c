"""Tables already read, kept under a hash of the file's content. A failure here only costs time."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd

from distdf._files import atomic_file, cache_folder
from distdf.data_provider.options import DataOptions
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import Series, Table

MAX_BYTES = 2 << 30
_ARRAYS = ("values", "observed", "known", "marks", "position")
_FACTS = ("name", "benchmark", "series", "notes", "is_standard")
_OWN_FILE = re.compile(r"\.?[0-9a-f]{32,64}\.(npz|partial)")


def cache_path(options: DataOptions, *inputs: object) -> Path | None:
    """Where the table of these options, other `inputs` and this code belongs; None if the cache is off."""
    if not (folder := cache_folder()):
        return None
    flags = asdict(replace(options, data_path=None, root_path=None, dataset_dir=None, future_path=None))
    key = hashlib.sha256(json.dumps([flags, inputs, pd.__version__]).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        key.update(source.read_bytes())
    return folder / "tables" / f"{key.hexdigest()}.npz"


def recall(path: Path) -> Table | None:
    try:
        with path.open("rb") as file:
            stored = np.load(file, allow_pickle=False)  # the archive's checksums expose damage
            facts = json.loads(stored["facts"].tobytes())
            arrays = {name: stored.get(name) for name in _ARRAYS}
            layout, index = Layout.from_dict(facts["layout"]), pd.Index(stored["index"])
            if layout.timezone:
                index = pd.DatetimeIndex(index, tz="UTC").tz_convert(layout.timezone)
            facts |= {"layout": layout, "series": [Series(*series) for series in facts["series"]]}
            table = Table(**facts, **arrays, index=index)
    except Exception:  # absent, or damaged in any way
        return None
    with suppress(OSError):
        path.touch()
    return table


def remember(path: Path, table: Table) -> None:
    size = sum(part.nbytes for part in (table.values, table.index, table.marks, table.position))
    if size > MAX_BYTES / 2 or table.layout.known_names:  # holidays change with their package
        return
    facts = {name: getattr(table, name) for name in _FACTS} | {"layout": table.layout.to_dict()}
    arrays = {name: array for name in _ARRAYS if (array := getattr(table, name)) is not None}
    arrays["index"] = table.index.to_numpy(None if table.times is None else "datetime64[us]")
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_file(path) as file:
            np.savez(file, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)
        _evict(path.parent)


def _evict(folder: Path) -> None:
    """Remove the tables unused for longest, until the rest fit."""
    files = [(path.stat(), path) for path in folder.iterdir() if _OWN_FILE.fullmatch(path.name)]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
