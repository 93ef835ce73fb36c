"""A sweep from start to end: plan, check, run and list."""

import os
from collections.abc import Sequence
from pathlib import Path

from exp.errors import UsageError
from exp.request import Request
from exp.runtime import keep_freed_memory
from exp.sweeps.grid import Flags
from exp.sweeps.options import SweepOptions
from exp.sweeps.outcome import write_manifest
from exp.sweeps.plan import check_data, check_devices, command_of, plan_runs
from exp.sweeps.progress import conclude, follow, say
from exp.sweeps.recipe import Recipe
from exp.sweeps.workers import run_here, run_in_workers, share_threads


def sweep(options: SweepOptions, given: Flags) -> int:
    """Run the grid of `given` flags, or the recipe that they narrow. Returns the exit status."""
    refuse_torchrun("sweep")
    recipe = Recipe.read(Path(options.recipe)) if options.recipe else Recipe()
    runs = plan_runs(recipe.runs(given, options.quick))
    quiet = Request(runs[0]).draft.runtime.quiet
    if not quiet:
        note_idle_flags([name for name in given if name != "itr"], runs)
    if options.jobs > 1:
        runs = share_threads(runs, options.jobs)
    if options.dry_run:
        print("\n".join(map(command_of, runs)))
        return 0
    check_devices(runs)
    check_data(runs)
    keep_freed_memory()
    outcomes = follow(runs, run_in_workers(runs, options.jobs) if options.jobs > 1 else run_here(runs), quiet)
    try:
        return conclude(outcomes)
    finally:
        if options.manifest:
            write_manifest(Path(options.manifest), outcomes)


def refuse_torchrun(command: str) -> None:
    if "LOCAL_RANK" in os.environ and int(os.environ.get("WORLD_SIZE", 1)) > 1:
        raise UsageError(f"torchrun spreads one training. Start `{command}` without it.")


def note_idle_flags(names: Sequence[str], runs: Sequence[Flags]) -> None:
    if idle := [f"--{name}" for name in names if not any(name in flags for flags in runs)]:
        say(f"Note: no effect on any of these runs: {', '.join(idle)}.")
