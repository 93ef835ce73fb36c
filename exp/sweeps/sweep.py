"""A sweep from start to end: plan, check, run and list."""

import os
from collections.abc import Sequence
from pathlib import Path

import torch

from distdf.exp.errors import UsageError
from distdf.exp.failures import FAILED
from distdf.exp.settings.request import Request
from distdf.exp.store.run_folder import TUNING
from distdf.exp.store.storage import write_json
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.options import SweepOptions
from distdf.exp.sweeps.outcome import Outcome, Work, run_or_read, write_manifest
from distdf.exp.sweeps.plan import check_data, check_devices, command_of, plan_runs
from distdf.exp.sweeps.progress import follow, list_outcomes, say
from distdf.exp.sweeps.recipe import Recipe
from distdf.exp.sweeps.workers import run_here, run_in_workers
from distdf.exp.training.runtime import keep_freed_memory


def sweep(options: SweepOptions, given: Flags) -> int:
    """Run the grid of `given` flags, or the recipe that they narrow. Returns the exit status."""
    runs = share_threads(options, planned_runs(options, given))
    if options.dry_run:
        print("\n".join(map(command_of, runs)))
        say(f"Runs: {len(runs):,}.")
        return 0
    return conclude(options, execute(options, run_or_read, runs))


def planned_runs(options: SweepOptions, given: Flags) -> list[Flags]:
    if "LOCAL_RANK" in os.environ and int(os.environ.get("WORLD_SIZE", 1)) > 1:
        raise UsageError("torchrun spreads one training. Start a sweep or a search without it.")
    recipe = Recipe.read(Path(options.recipe)) if options.recipe else Recipe()
    runs = plan_runs(recipe.runs(given, options.quick))
    idle = [f"--{name}" for name in given if name != "itr" and not any(name in flags for flags in runs)]
    if idle and not _is_quiet(runs):
        say(f"Note: no effect on any of these runs: {', '.join(idle)}.")
    return runs


def share_threads(options: SweepOptions, runs: list[Flags]) -> list[Flags]:
    """State each run's share of the threads in its flags: its last digits depend on their number."""
    if options.jobs == 1 and not options.ray_address:
        return runs
    share = 1 if options.ray_address else max(1, torch.get_num_threads() // min(options.jobs, len(runs)))
    return [flags if Request(flags).draft.runtime.threads else flags | {"threads": share} for flags in runs]


def execute(options: SweepOptions, work: Work, runs: Sequence[Flags]) -> list[Outcome]:
    """Do `work` for each of `runs`: here, in local workers, or on a cluster."""
    if options.ray_address:
        from distdf.exp.sweeps.cluster import run_on_cluster

        check_data(runs)
        outcomes = run_on_cluster(work, runs, options.ray_address, options.runs_per_gpu)
        return follow(runs, outcomes, _is_quiet(runs))
    notes = check_devices(runs)
    if notes and options.jobs > 1 and not _is_quiet(runs):  # workers are silent
        say("\n".join(f"Note: {note}" for note in notes))
    check_data(runs)
    keep_freed_memory()
    outcomes = run_in_workers(work, runs, options.jobs) if options.jobs > 1 else run_here(work, runs)
    return follow(runs, outcomes, _is_quiet(runs))


def conclude(options: SweepOptions, outcomes: Sequence[Outcome]) -> int:
    for outcome in outcomes:
        if outcome.tuning and outcome.folder and os.access(outcome.folder, os.W_OK):
            write_json(outcome.folder / TUNING, outcome.tuning)
    try:
        list_outcomes(outcomes)
    finally:  # also when the reader of our output has left
        if options.manifest:
            write_manifest(Path(options.manifest), outcomes)
    return 0 if all(outcome.status == "finished" for outcome in outcomes) else FAILED


def _is_quiet(runs: Sequence[Flags]) -> bool:
    return Request(runs[0]).draft.runtime.quiet
