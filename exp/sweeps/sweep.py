"""A sweep from start to end: plan, check, run, follow and list."""

import contextlib
import os
import textwrap
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import torch
from tqdm import tqdm

from distdf._groups import grouped
from distdf.data_provider import load_table
from distdf.data_provider.batching.partition import require_windows
from distdf.exp.errors import UsageError
from distdf.exp.failures import FAILED
from distdf.exp.settings.request import Request
from distdf.exp.store.provenance import warn
from distdf.exp.store.run_folder import TUNING
from distdf.exp.store.storage import write_json
from distdf.exp.sweeps.estimate import estimate
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.manifest import checked_against, recipe_of, write_manifest
from distdf.exp.sweeps.options import SweepOptions, manifest_entries
from distdf.exp.sweeps.outcome import Outcome, Outcomes, Work, run_or_read, say
from distdf.exp.sweeps.plan import command_of, labels_of, plan_runs
from distdf.exp.sweeps.recipe import Recipe
from distdf.exp.sweeps.workers import run_here, run_in_workers
from distdf.exp.training.runtime import Runtime, keep_freed_memory


def sweep(options: SweepOptions, given: Flags) -> int:
    """Run the grid of `given` flags, or the recipe that they narrow. Returns the exit status."""
    runs = share_threads(options, planned_runs(options, given))
    if options.dry_run:
        print("\n".join(map(command_of, runs)))
        say(f"Runs: {len(runs):,}.")
    if options.estimate:
        estimate(runs, options.jobs)
    if options.dry_run or options.estimate:
        return 0
    entries, outcomes = manifest_entries(options.recipe), execute(options, run_or_read, runs)
    return conclude(options, checked_against(entries, outcomes) if entries else outcomes)


def planned_runs(options: SweepOptions, given: Flags) -> list[Flags]:
    if "LOCAL_RANK" in os.environ and int(os.environ.get("WORLD_SIZE", 1)) > 1:
        raise UsageError("torchrun spreads one training. Start a sweep or a search without it.")
    if entries := manifest_entries(options.recipe):
        recipe = recipe_of(entries)
    else:
        recipe = Recipe.read(Path(options.recipe)) if options.recipe else Recipe()
    runs = plan_runs(recipe.runs(given, options.quick, options.folds))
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
    requests = [Request(flags) for flags in runs]
    drafts = [] if options.ray_address else [request.draft for request in requests]
    notes = [note for own in drafts for note in Runtime.choose(own.runtime, own.training).notes]
    if notes and options.jobs > 1 and not _is_quiet(runs):  # workers are silent
        say("\n".join(f"Note: {note}" for note in dict.fromkeys(notes)))
    for data, tasks in grouped(requests, lambda request: request.data).items():
        table = load_table(data)  # a missing file stops the sweep at once, and no two workers fetch it
        for task in (request.task for request in tasks) if data.fold else ():  # a mean needs every fold
            require_windows(table, data, task.seq_len or 1, task.pred_len or 1)
    if options.ray_address:
        from distdf.exp.sweeps.cluster import run_on_cluster

        return _follow(runs, run_on_cluster(work, runs, options.ray_address, options.runs_per_gpu))
    keep_freed_memory()
    outcomes = run_in_workers(work, runs, options.jobs) if options.jobs > 1 else run_here(work, runs)
    return _follow(runs, outcomes)


def conclude(options: SweepOptions, outcomes: Sequence[Outcome]) -> int:
    for outcome in outcomes:
        if outcome.tuning and outcome.folder and os.access(outcome.folder, os.W_OK):
            write_json(outcome.folder / TUNING, outcome.tuning)
    try:
        _list_outcomes(outcomes)
    finally:  # also when the reader of our output has left
        if options.manifest:
            write_manifest(Path(options.manifest), outcomes)
    return 0 if all(outcome.status == "finished" for outcome in outcomes) else FAILED


def _follow(runs: Sequence[Flags], outcomes: Outcomes) -> list[Outcome]:
    """Wait for every run, with a line as each ends, and return the outcomes in the order of `runs`."""
    labels, ended, started = labels_of(runs), {}, time.monotonic()
    trained, quiet = 0, _is_quiet(runs)
    with contextlib.closing(outcomes):
        for place, outcome in outcomes:
            ended[place] = outcome
            trained += not outcome.was_stored
            spent, left = time.monotonic() - started, len(runs) - len(ended)
            timing = f"{tqdm.format_interval(spent)} spent"
            if trained and left:
                timing += f", about {tqdm.format_interval(spent / trained * left)} left"
            state = f"{outcome.status} already" if outcome.was_stored else outcome.status
            if not quiet:
                say(f"[{len(ended)}/{len(runs)}, {timing}] {state}: {labels[place]}")
                say(f"  {outcome.message.splitlines()[-1]}")
    return [ended[place] for place in range(len(runs))]


def _list_outcomes(outcomes: Sequence[Outcome]) -> None:
    """Print the metrics, then say which may be out of date, and list the runs that have none."""
    for outcome in outcomes:
        if outcome.status == "finished":
            print(f"{outcome.folder} {outcome.message}", flush=True)
    reused = Counter(change for outcome in outcomes for change in outcome.changes)
    warn(f"{count} of these {len(outcomes)} runs: {change}" for change, count in reused.items())
    troubled = [outcome for outcome in outcomes if outcome.status != "finished"]
    for outcome in troubled:
        say(f"{outcome.status.capitalize()}: {command_of(outcome.flags)}")
        say(textwrap.indent(outcome.message, "  "))
    if troubled:
        counts = Counter(outcome.status for outcome in outcomes)
        say(f"Runs: {', '.join(f'{count} {status}' for status, count in counts.items())}.")


def _is_quiet(runs: Sequence[Flags]) -> bool:
    return Request(runs[0]).draft.runtime.quiet
