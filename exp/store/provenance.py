"""The code that made a stored result, and what has changed in it since. Nothing here imports that code.

The rule for reuse: a user's code is part of a result's name, so an edit leads to a new one. Shipped code is
not, so that an upgrade renames nothing; whoever reuses or reports the result says that it has changed.
"""

import functools
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from distdf._aliases import HOME
from distdf._sources import digest_of
from distdf.exp.store.migrations import code_record

PARTS = ("model", "loss")
# What every run's numbers pass through, beside the files of its model and its loss.
RUN_CODE = (
    "data_provider",
    "exp/training",
    "exp/evaluation",
    "exp/probabilistic",
    "exp/settings/upstream",
    "exp/exp_long_term_forecasting.py",
    "models/_base.py",
    "losses/_objective.py",
)
_MOST_NAMED = 3


@functools.cache
def shipped_digest(*folders: str) -> str:
    """Of these files and folders of ours, such as "exp/training", when this process first asked."""
    places = [HOME / folder for folder in folders]
    if missing := [str(place) for place in places if not place.exists()]:
        raise LookupError(f"{_listed(missing)} is not there, so a change to it would go unseen.")
    files = [
        file for place in places for file in ([place] if place.is_file() else sorted(place.rglob("*.py")))
    ]
    return digest_of(file.read_bytes().replace(b"\r\n", b"\n") for file in files)


def shipped_digests(places: Iterable[str]) -> dict[str, str]:
    """What a result stores as `shipped_code`, for `changes_since`."""
    return {place: shipped_digest(place) for place in sorted(places)}


def own_code(stored: Mapping[str, Any]) -> dict[str, str]:
    """The digests of a run's own model and loss. Runs that differ in them are different methods."""
    return code_record(stored)["own_code"]


def own_code_is_current(stored: Mapping[str, Any], part: str) -> bool | None:
    """Whether the user's files of that part are as they were. None if it has none, or they are gone."""
    files = code_record(stored)["own_files"].get(part, {})
    return not _edited(files) if any(Path(file).is_file() for file in files) else None


def changes_since(stored: Mapping[str, Any], parts: Iterable[str] = PARTS) -> list[str]:
    """A sentence on shipped code that has changed since `stored`, a config.json, and one on the user's."""
    stored, sentences = code_record(stored), []
    if (shipped := stored["shipped_code"]) is None:
        sentences.append("DistDF's code has changed since this was made, by an earlier release.")
    elif changed := [place for place, digest in shipped.items() if not _is_as(place, digest)]:
        sentences.append(f"DistDF's code has changed since this was made: {_listed(changed)}.")
    if edited := [file for part in parts for file in _edited(stored["own_files"].get(part, {}))]:
        sentences.append(f"Your code has changed since this was made: {_listed(edited)}.")
    return sentences


def warn(lines: Iterable[str]) -> None:
    """Even with `--quiet`: a number that may be out of date must not look current."""
    for line in lines:
        print(f"Warning: {line}", file=sys.stderr, flush=True)


def _is_as(place: str, digest: str) -> bool:
    return (HOME / place).exists() and shipped_digest(place) == digest


def _edited(files: Mapping[str, str]) -> list[str]:
    present = (file for file in map(Path, files) if file.is_file())
    return [str(file) for file in present if digest_of([file.read_bytes()]) != files.get(str(file))]


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
