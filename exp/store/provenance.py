"""What made a stored result, and what has changed in it since. Nothing here imports that code.

A run's name follows from its options, its data and the user's own source files. All else that made it is in
its record: our code, and the files and packages that the user's code used. Once any of those has changed, the
same command takes the next free name, `<name>_v2`, and the old result stays.
"""

import contextlib
import functools
import glob
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from distdf._aliases import HOME
from distdf._files import atomic_file, cache_folder
from distdf._reads import package_digest
from distdf._sources import digest_of, fingerprint
from distdf._text import some_of
from distdf.exp.errors import UsageError
from distdf.exp.store.migrations import code_record, is_as_stored
from distdf.exp.store.run_folder import CONFIG, MADE_BY
from distdf.exp.store.storage import read_json

PARTS = ("model", "loss", "method")
# What every run's numbers pass through, beside the files of those parts.
RUN_CODE = (
    "data_provider",
    "exp/training",
    "exp/evaluation",
    "exp/probabilistic",
    "exp/settings/upstream",
    "exp/settings/options.py",
    "exp/settings/diffusion.py",
    "exp/exp_long_term_forecasting.py",
    "models/_base.py",
    "losses/_objective.py",
    "losses/_options.py",
)
_RECORDS = (MADE_BY, CONFIG, "study.json")
_REVISION = re.compile(r"(.*_[0-9a-f]{6,})_v(\d+)")


@functools.cache
def shipped_digest(place: str) -> str:
    """Of a file or folder of ours, such as "exp/training", when this process first asked."""
    path = HOME / place
    if not path.exists():
        raise LookupError(f"{path} is not there, so a change to it would go unseen.")
    contents = [file.read_bytes() for file in ([path] if path.is_file() else sorted(path.rglob("*.py")))]
    # Parsing all our code takes a second.
    cache = cache_folder()
    cached = cache / "code" / digest_of([sys.version.encode(), *contents]) if cache else None
    if cached and os.access(cached, os.R_OK):
        return cached.read_text("ascii")
    digest = digest_of(fingerprint(content).encode() for content in contents)
    if cached:
        with contextlib.suppress(OSError), atomic_file(cached) as file:
            file.write(digest.encode())
    return digest


def shipped_digests(places: Iterable[str]) -> dict[str, str]:
    """What a result stores as `shipped_code`."""
    return {place: shipped_digest(place) for place in sorted(places)}


def name_to_use(name: str, parents: Sequence[Path], keeps: bool = False, opened: Iterable[str] = ()) -> str:
    """`name` or a revision of it: one whose folders in `parents` today's code made, or else a free one.

    `opened` are the digests of what the user's code has read so far. If it `keeps`, the latest revision will
    do whose inputs differ only in our code or in installed packages.
    """
    found = {path.name for parent in parents for path in parent.glob(f"{glob.escape(name)}*")}
    revisions = sorted((revision_of(own)[1] for own in found if revision_of(own)[0] == name), reverse=True)
    kept = None
    for own in (_revised(name, revision) for revision in revisions):
        folders = [parent / own for parent in parents]
        records = [record for folder in folders if (record := record_in(folder))]
        if not records and not any(any(folder.glob("[!.]*")) for folder in folders):
            return own
        if records and all(_read_the_same(record, opened) for record in records):
            if not any(_changed_code(record) or _changed_packages(record, PARTS) for record in records):
                return own
            kept = kept or own
    return kept if keeps and kept else _revised(name, max(revisions, default=0) + 1)


def revision_of(name: str) -> tuple[str, int]:
    """The name that its command gives first, and its place among those that followed."""
    found = _REVISION.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, 1)


def record_in(folder: Path) -> dict[str, Any] | None:
    """What made a run's results, its checkpoints or a study. None if no sound file there tells."""
    for name in _RECORDS:
        with contextlib.suppress(UsageError, OSError):
            return code_record(read_json(folder / name))
    return None


def own_code(stored: Mapping[str, Any]) -> dict[str, str]:
    """The digests of a run's own parts. Runs that differ in them are different methods."""
    return code_record(stored)["own_code"]


def own_code_is_current(stored: Mapping[str, Any], part: str) -> bool | None:
    """Whether that part's files, and those that it read, are as they were. None if it has none left."""
    files = own_inputs(stored, part)
    return not edited_files(files) if any(Path(file).is_file() for file in files) else None


def read_other_files(stored: Mapping[str, Any], parts: Iterable[str]) -> bool:
    """Whether a file that these parts opened has changed since."""
    return any(edited_files(code_record(stored)["own_reads"].get(part, {})) for part in parts)


def own_inputs(stored: Mapping[str, Any], part: str) -> dict[str, str]:
    """The digests of that part's source files, and of the others that it opened."""
    record = code_record(stored)
    return record["own_files"].get(part, {}) | record["own_reads"].get(part, {})


def changes_since(stored: Mapping[str, Any], parts: Iterable[str] = PARTS) -> list[str]:
    """A sentence on our code, if it has changed since the record `stored`, and one on the user's `parts`."""
    stored, parts, sentences = code_record(stored), list(parts), []
    if stored["shipped_code"] is None:
        sentences.append("DistDF's code has changed since this was made, by an earlier release.")
    elif changed := _changed_code(stored):
        sentences.append(f"DistDF's code has changed since this was made: {some_of(changed)}.")
    edited = [file for part in parts for file in edited_files(own_inputs(stored, part))]
    if edited := edited + _changed_packages(stored, parts):
        sentences.append(f"Your code has changed since this was made: {some_of(edited)}.")
    return sentences


def warn(lines: Iterable[str]) -> None:
    """Even with `--quiet`: a number that may be out of date must not look current."""
    for line in lines:
        print(f"Warning: {line}", file=sys.stderr, flush=True)


def _revised(name: str, revision: int) -> str:
    return name if revision == 1 else f"{name}_v{revision}"


def _read_the_same(record: Mapping[str, Any], opened: Iterable[str]) -> bool:
    """By content too, since a project may have moved."""
    read = {file: digest for files in record["own_reads"].values() for file, digest in files.items()}
    return not edited_files(read) and (record["shipped_code"] is None or set(opened) <= set(read.values()))


def _changed_code(record: Mapping[str, Any]) -> list[str]:
    if (places := record["shipped_code"]) is None:
        return ["all of it"]
    return [own for own, was in places.items() if not (HOME / own).exists() or shipped_digest(own) != was]


def _changed_packages(record: Mapping[str, Any], parts: Iterable[str]) -> list[str]:
    packages = {name: was for part in parts for name, was in record["own_packages"].get(part, {}).items()}
    return [name for name, was in packages.items() if package_digest(name) not in (was, None)]


def edited_files(files: Mapping[str, str]) -> list[str]:
    """Of those that are still there."""
    return [name for name, was in files.items() if Path(name).is_file() and not is_as_stored(Path(name), was)]
