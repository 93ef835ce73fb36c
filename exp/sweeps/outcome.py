"""Doing one run of a sweep, whatever becomes of it, and the manifest that lists them all."""

import contextlib
import gc
import io
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from distdf.exp.errors import Diverged
from distdf.exp.evaluation import summary
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.failures import explain
from distdf.exp.store.storage import relative_path, write_json
from distdf.exp.sweeps.grid import Flags

ATTEMPTS = 3  # for a run whose worker dies; each attempt resumes from the last epoch


@dataclass(frozen=True)
class Outcome:
    flags: Flags
    status: Literal["finished", "diverged", "failed"]
    message: str  # the metrics, or what went wrong
    folder: Path | None = None
    was_stored: bool = False
    changes: tuple[str, ...] = ()  # in the shipped code, since what it reused was made


Work = Callable[[Flags], Outcome]
Outcomes = Generator[tuple[int, Outcome], None, None]  # each with its run's place, as they end


def run_or_read(flags: Flags) -> Outcome:
    """Train and test, or read a run that has ended."""
    experiment = Exp_Long_Term_Forecast(flags)
    folder, config = experiment.folder.results, experiment.config
    was_stored = not config.runtime.rerun and experiment.folder.metrics() is not None
    changes = tuple(experiment.changes())
    try:
        with silenced(was_stored):
            metrics = experiment.run()
    except Diverged as error:
        return Outcome(flags, "diverged", str(error), folder, was_stored, changes)
    line = summary.result_line(metrics, config.output.inverse)
    if not was_stored:
        experiment.recorder.log(line)
    return Outcome(flags, "finished", line, folder, was_stored, changes)


@contextlib.contextmanager
def _collected() -> Iterator[None]:
    """Free the cycles that a run leaves, such as its figures. Older objects are spared the walk."""
    gc.freeze()
    try:
        yield
    finally:
        gc.collect()
        gc.unfreeze()


@_collected()
def attempt(work: Work, flags: Flags, silently: bool = True) -> Outcome:
    """The outcome of `work`, also when it fails. Only an interruption is raised."""
    try:
        with silenced(silently):
            return work(flags)
    except Diverged as error:
        return Outcome(flags, "diverged", str(error))
    except (Exception, SystemExit) as error:  # a plug-in may call sys.exit
        explained = explain(error) if isinstance(error, Exception) else None
        return Outcome(flags, "failed", explained[0] if explained else traceback.format_exc(-2).strip())


def silenced(silently: bool = True) -> contextlib.AbstractContextManager:
    """Hide a run's progress. `--quiet` would, too, but it would enter the run's stored command."""
    return contextlib.redirect_stderr(io.StringIO()) if silently else contextlib.nullcontext()


def write_manifest(path: Path, outcomes: Sequence[Outcome]) -> None:
    runs = [
        {
            "flags": outcome.flags,
            "folder": outcome.folder and relative_path(outcome.folder, path.parent),
            "status": outcome.status,
        }
        for outcome in outcomes
    ]
    write_json(path, {"runs": runs})
