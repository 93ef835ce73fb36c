"""The flags of `sweep` and `tune`, beside those of a training."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.settings.flags import build_options, flags_of, parse_options, read_flags
from distdf.exp.settings.mistyped import refuse_mistyped
from distdf.exp.settings.options import require_at_least, require_at_most
from distdf.exp.settings.upstream.commands import spell_out_switches
from distdf.exp.store.storage import read_json

MOST_RUNS, MOST_TRIALS, MOST_JOBS, MOST_FOLDS = 10_000, 1000, 256, 50


@dataclass(frozen=True)
class SweepOptions:
    recipe: Annotated[str | None, "a YAML file of grids, or a manifest; flags narrow or override it"] = None
    dry_run: Annotated[bool, "print the commands and their number, and run nothing"] = False
    estimate: Annotated[bool, "print the time and peak memory, from a few steps of each kind of run"] = False
    folds: Annotated[int | None, "train and test at this many origins, on periods that do not overlap"] = None
    quick: Annotated[bool, "train for a few steps only, in quick/ under --results"] = False
    jobs: Annotated[int, "trainings at a time, sharing this machine's cores or GPUs"] = 1
    ray_address: Annotated[str | None, "train on the Ray cluster whose head is at HOST:PORT"] = None
    runs_per_gpu: Annotated[int, "with --ray_address, the trainings that share one GPU"] = 1
    manifest: Annotated[str | None, "list the runs in this JSON file, for `run.py report`"] = None

    def __post_init__(self) -> None:
        require_at_least(1, self, "jobs", "runs_per_gpu")
        require_at_least(2, self, "folds")
        require_at_most(MOST_JOBS, self, "jobs", "runs_per_gpu")
        require_at_most(MOST_FOLDS, self, "folds")
        if self.runs_per_gpu > 1 and not self.ray_address:
            raise UsageError("--runs_per_gpu is for --ray_address. On this machine, --jobs shares the GPUs.")
        if self.ray_address and self.jobs > 1:
            raise UsageError("--jobs is for this machine. With --ray_address, --threads sets a run's share.")
        if self.manifest:
            require_manifest_or_nothing(Path(self.manifest))


@dataclass(frozen=True)
class TuneOptions(SweepOptions):
    search: Annotated[
        tuple[str, ...],
        "what to search, as NAME=A,B,C or NAME=LOW:HIGH or NAME=LOW:HIGH:log (default: gamma learning_rate)",
    ] = ()
    trials: Annotated[int, "trials in each study, the preset included"] = 20
    prune: Annotated[bool, "stop a trial that lags behind the median of the finished ones"] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, self, "trials")
        require_at_most(MOST_TRIALS, self, "trials")


Options = TypeVar("Options", bound=SweepOptions)


class Entry(NamedTuple):
    """What a repeat takes from a run of a manifest."""

    flags: dict[str, Any]
    tuning: dict[str, Any]
    record: dict[str, dict[str, Any]]


def manifest_entries(file: str | Path | None) -> list[Entry]:
    """The runs of a manifest, of any release. Any other file has none."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return [
            Entry(
                {**run["flags"]},
                {"trials": won["trials"], "search": {**won["search"]}} if (won := run.get("tuning")) else {},
                {part: {**own} for part, own in (run.get("record") or {}).items()},
            )
            for run in read_json(Path(file or ""))["runs"]
        ]
    return []


def require_manifest_or_nothing(path: Path) -> None:
    if os.path.lexists(path) and not (path.is_file() and manifest_entries(path)):
        raise UsageError(f"--manifest would replace {path}, which is no manifest. Name another file.")


def split_arguments(
    options_class: type[Options], arguments: Sequence[str], command: str, about: str
) -> tuple[Options, dict[str, Any]]:
    """The command's own options, and the flags that it passes to trainings."""
    if not arguments or {"-h", "--help"} & set(arguments):
        parse_options(options_class, ["--help"], command, about)
    own = flags_of(options_class)
    if sum(word.split("=")[0] == "--search" for word in arguments) > 1:
        raise UsageError("Give --search once, with spaces between the flags to search.")
    given = read_flags(spell_out_switches(arguments))
    for name in given.keys() - own.keys():
        if f"{name}s" in own and name != "fold":
            raise UsageError(f"Unknown flag --{name}.{suggestion(name, own, '--')} See --help.")
    if {"fold", "folds"} <= given.keys():
        raise UsageError("--folds N runs every fold, and --fold K/N one. Give one of the two.")
    flags = {name: given[name] for name in given if name not in own}
    if "recipe" not in given:  # which may name a user's files
        refuse_mistyped(flags, own)
    return build_options(options_class, given), flags
