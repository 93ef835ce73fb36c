"""A sweep's manifest: each run's flags, folder and status, and a record by which a repeat is checked."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from distdf.exp.settings.flags import spell_flags
from distdf.exp.store.run_folder import CONFIG, METRICS
from distdf.exp.store.storage import read_json, relative_path, write_json
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.options import Entry, require_manifest_or_nothing
from distdf.exp.sweeps.outcome import Outcome, say
from distdf.exp.sweeps.recipe import Recipe

# These belong to the machine or the occasion, so a repeat takes them from its own command.
_LOCAL_FLAGS = ("results", "checkpoints", "log_path", "dataset_dir", "device", "devices", "rerun", "quiet")


def write_manifest(path: Path, outcomes: Sequence[Outcome]) -> None:
    runs = [
        {
            "flags": outcome.flags,
            "folder": outcome.folder and relative_path(outcome.folder, path.parent),
            "status": outcome.status,
            "tuning": outcome.tuning,
            "record": _record(outcome),
        }
        for outcome in outcomes
    ]
    require_manifest_or_nothing(path)
    write_json(path, {"runs": runs})


def recipe_of(entries: Sequence[Entry]) -> Recipe:
    return Recipe(grids=[{name: [own] for name, own in _portable(entry.flags).items()} for entry in entries])


def checked_against(entries: Sequence[Entry], outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Say where a repeat departs from the record, and give its runs the terms that they were tuned on."""
    by_flags, causes = {_key(entry.flags): entry for entry in entries}, Counter[str]()
    pairs = [(outcome, by_flags.get(_key(outcome.flags), Entry({}, {}, {}))) for outcome in outcomes]
    for outcome, entry in pairs:
        if not (entry.record and (record := _record(outcome))):
            causes["nothing to compare: other flags, no record, or no result"] += 1
            continue
        for part, now in record.items():
            then = entry.record.get(part, {})
            names = [name for name in then | now if then.get(name) != now.get(name)]
            changes = ", ".join(f"{name} {now.get(name)} for {then.get(name)}" for name in names)
            if part == "results" and names:
                say(f"Another result for {outcome.folder}: {changes}.")
            elif names:  # digests say nothing
                causes[f"other {part}: {changes if part == 'versions' else ', '.join(names)}"] += 1
            elif part == "results":
                causes["exactly the recorded results"] += 1
    for cause, count in causes.items():
        say(f"{count} of {len(outcomes)} runs have {cause}.")
    return [replace(outcome, tuning=entry.tuning) for outcome, entry in pairs]


def _record(outcome: Outcome) -> dict[str, dict[str, Any]] | None:
    if outcome.folder is None or outcome.status != "finished":
        return None
    config, metrics = (read_json(outcome.folder / name) for name in (CONFIG, METRICS))
    return {
        "code": (config.get("shipped_code") or {}) | config.get("own_code", {}),
        "data": {config["data"]["name"]: config["data"]["hash"]},
        "versions": config["versions"] | config["ran_on"],
        "results": {name: metrics[name] for name in ("mse", "mae")},
    }


def _portable(flags: Flags) -> Flags:
    return {name: value for name, value in flags.items() if name not in _LOCAL_FLAGS and value is not None}


def _key(flags: Flags) -> str:
    """Equal for the same run, also on another number of threads."""
    return repr(spell_flags(dict(sorted((_portable(flags) | {"threads": None}).items()))))
