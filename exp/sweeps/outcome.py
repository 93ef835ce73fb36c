"""Doing one run of a sweep, whatever becomes of it."""

import contextlib
import gc
import io
import re
import sys
import traceback
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import torch

from distdf.exp.errors import Diverged
from distdf.exp.evaluation import summary
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.failures import explain, is_out_of_memory
from distdf.exp.store.locks import InUse
from distdf.exp.sweeps.grid import Flags

ATTEMPTS = 3  # for a run whose worker dies; each attempt resumes from the last epoch
_CUDA_ERROR = re.compile(r"(CUDA|HIP|cuDNN) error|Triton Error")


@dataclass(frozen=True)
class Outcome:
    flags: Flags
    status: Literal["finished", "diverged", "failed"]
    message: str  # the metrics, or what went wrong
    folder: Path | None = None
    was_stored: bool = False
    changes: tuple[str, ...] = ()  # in the shipped code, since what it reused was made
    broke_cuda: bool = False  # if so, every later CUDA call of its process may fail
    tuning: Mapping[str, Any] = field(default_factory=dict)  # the terms of the study that chose its flags


Work = Callable[[Flags], Outcome]
Outcomes = Generator[tuple[int, Outcome], None, None]  # each with its run's place, as they end


def run_or_read(flags: Flags) -> Outcome:
    """Train and test, or read a run that has ended."""
    experiment = Exp_Long_Term_Forecast(flags)
    folder, config = experiment.folder.results, experiment.config
    was_stored = not config.runtime.rerun and experiment.folder.metrics() is not None
    changes = tuple(experiment.filing.changes())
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
    """Free what a run leaves: cycles such as its figures, and the GPU memory that torch keeps in reserve."""
    gc.freeze()  # older objects are spared the walk
    try:
        yield
    finally:
        gc.collect()
        gc.unfreeze()
        with contextlib.suppress(RuntimeError):  # after a CUDA error, which the run has reported
            torch.cuda.empty_cache()


@_collected()
def attempt(work: Work, flags: Flags, silently: bool = True) -> Outcome:
    """The outcome of `work`, also when it fails. Only an interruption is raised."""
    try:
        while True:  # another sweep may be doing this very run. Each try waits for one lease
            with silenced(silently), contextlib.suppress(InUse):
                return work(flags)
    except Diverged as error:
        return Outcome(flags, "diverged", str(error))
    except (Exception, SystemExit) as error:  # a plug-in may call sys.exit
        explained = explain(error) if isinstance(error, Exception) else None
        message = explained[0] if explained else traceback.format_exc(-2).strip()
        broke_cuda = bool(_CUDA_ERROR.search(str(error))) and not is_out_of_memory(error)
        return Outcome(flags, "failed", message, broke_cuda=broke_cuda)


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def silenced(silently: bool = True) -> contextlib.AbstractContextManager:
    """Hide a run's progress. `--quiet` would, too, but it would enter the run's stored command."""
    return contextlib.redirect_stderr(io.StringIO()) if silently else contextlib.nullcontext()
