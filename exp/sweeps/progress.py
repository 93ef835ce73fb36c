"""Following a sweep on the console, and its closing list."""

import contextlib
import sys
import textwrap
import time
from collections import Counter
from collections.abc import Sequence

from tqdm import tqdm

from distdf.exp.store.provenance import warn
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.outcome import Outcome, Outcomes
from distdf.exp.sweeps.plan import command_of, labels_of


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def follow(runs: Sequence[Flags], outcomes: Outcomes, quiet: bool) -> list[Outcome]:
    """Wait for every run, with a line as each ends, and return the outcomes in the order of `runs`."""
    labels, ended, started = labels_of(runs), {}, time.monotonic()
    trained = 0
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


def list_outcomes(outcomes: Sequence[Outcome]) -> None:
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
