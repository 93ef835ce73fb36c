"""Local worker processes. Each imports PyTorch once, and takes runs until none is left."""

import os
import signal
import threading
import warnings
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from distdf.exp.errors import UsageError
from distdf.exp.settings.request import Request
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.outcome import ATTEMPTS, Outcome, Outcomes, Work, attempt
from distdf.exp.sweeps.plan import command_of
from distdf.exp.termination import Terminated, on_sigterm, terminate
from distdf.exp.training.child_process import follow_parent
from distdf.exp.training.hardware import survey_gpus
from distdf.exp.training.runtime import keep_freed_memory

_SECONDS_TO_SAVE = 25  # SLURM kills a job 30 s after its SIGTERM


def run_here(work: Work, runs: Sequence[Flags]) -> Outcomes:
    """One run after another, in this process. A CUDA error ends the sweep, since the rest would fail too."""
    for place, flags in enumerate(runs):
        outcome = attempt(work, flags, silently=False)
        yield place, outcome
        if outcome.broke_cuda and place + 1 < len(runs):
            raise UsageError(
                f"The sweep stops: after a CUDA error, a process cannot use the GPU again. This run failed:\n"
                f"{command_of(flags)}\n{outcome.message}\nFix it, or go on past it with --jobs 2."
            )


def run_in_workers(work: Work, runs: Sequence[Flags], jobs: int) -> Outcomes:
    """`jobs` runs at a time. A worker is replaced when it dies, or after a CUDA error."""
    # loky also replaces a worker whose memory has grown, which loses nothing.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    # An executor for each slot: in a shared one, a death would fail every run that is under way.
    executors = [_executor() for _ in range(min(jobs, len(runs)))]
    waiting, idle, deaths = deque(range(len(runs))), deque(range(len(executors))), Counter[int]()
    busy: dict[Future[Outcome], tuple[int, int]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                slot, place = idle.popleft(), waiting.popleft()
                busy[_submit(executors[slot], work, _on_gpu(runs[place], slot))] = slot, place
            ended = wait(busy, return_when=FIRST_COMPLETED).done.pop()
            slot, place = busy.pop(ended)
            idle.appendleft(slot)
            death = ended.exception()
            died = isinstance(death, BrokenExecutor)
            if died or ended.result().broke_cuda:
                executors[slot].shutdown(kill_workers=True)
                executors[slot] = _executor()
            deaths[place] += died
            if not died:
                yield place, ended.result()
            elif deaths[place] < ATTEMPTS:
                waiting.appendleft(place)
            else:
                advice = f"Its worker died {ATTEMPTS} times. If memory ran out, lower --jobs or --batch_size."
                yield place, Outcome(runs[place], "failed", f"{death}\n{advice}")
    except Terminated:
        for executor in executors:
            for process in list(executor._processes.values()):  # loky offers no other way to them
                process.terminate()
        wait(busy, _SECONDS_TO_SAVE)
        raise
    finally:
        for executor in executors:
            executor.shutdown(kill_workers=True)  # every write of a run is atomic


def _on_gpu(flags: Flags, slot: int) -> Flags:
    """Give each worker its own GPU, out of `--devices` or of all that are usable."""
    options = Request(flags).draft.runtime
    if options.device.lower() not in ("auto", "cuda") or not (usable := survey_gpus()[0]):
        return flags
    gpus = options.devices or usable
    others = {name: value for name, value in flags.items() if name not in ("gpu", "use_multi_gpu")}
    return others | {"devices": gpus[slot % len(gpus)]}


def _executor() -> ProcessPoolExecutor:
    """Its one process starts with its first run."""
    return ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),))


def _submit(executor: ProcessPoolExecutor, work: Work, flags: Flags) -> Future[Outcome]:
    """A process that starts here ignores Ctrl-C already while it imports PyTorch."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return executor.submit(_attempt_until_sigterm, work, flags)
    except BrokenExecutor as death:  # it died between two runs
        failed = Future[Outcome]()
        failed.set_exception(death)
        return failed
    finally:
        signal.signal(signal.SIGINT, handler)


def _attempt_until_sigterm(work: Work, flags: Flags) -> Outcome:
    """SIGTERM lets the training save its state and give up its folder, before the sweep ends this process."""
    with on_sigterm(terminate):
        return attempt(work, flags)


def _start_worker(parent: int) -> None:
    follow_parent(parent)
    keep_freed_memory()
    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which a killed process would leak
