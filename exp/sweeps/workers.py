"""Local worker processes. Each imports PyTorch once, and takes runs until none is left."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection, wait

from tqdm import tqdm

from distdf.exp.settings.request import Request
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.outcome import ATTEMPTS, Outcome, Outcomes, Work, attempt
from distdf.exp.training.hardware import survey_gpus
from distdf.exp.training.runtime import keep_freed_memory


def run_here(work: Work, runs: Sequence[Flags]) -> Outcomes:
    for place, flags in enumerate(runs):
        yield place, attempt(work, flags, silently=False)


def run_in_workers(work: Work, runs: Sequence[Flags], jobs: int) -> Outcomes:
    waiting, deaths = deque(range(len(runs))), Counter[int]()
    idle = [_Worker(slot) for slot in range(min(jobs, len(runs)))]
    busy: dict[_Worker, int] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                worker, place = idle.pop(0), waiting.popleft()
                busy[worker] = place
                worker.give(work, _on_gpu(runs[place], worker.slot))
            ready = wait([worker.connection for worker in busy])
            for worker in [worker for worker in busy if worker.connection in ready]:
                place = busy.pop(worker)
                idle.insert(0, worker)
                if outcome := worker.take():
                    yield place, outcome
                    continue
                deaths[place] += 1
                if deaths[place] < ATTEMPTS:
                    waiting.appendleft(place)
                else:
                    yield place, Outcome(runs[place], "failed", worker.cause_of_death())
    finally:
        for worker in [*idle, *busy]:
            worker.stop()


def _on_gpu(flags: Flags, slot: int) -> Flags:
    """Give each worker its own GPU, out of `--devices` or of all that are usable."""
    options = Request(flags).draft.runtime
    if options.device.lower() not in ("auto", "cuda") or not (usable := survey_gpus()[0]):
        return flags
    gpus = options.devices or usable
    others = {name: value for name, value in flags.items() if name not in ("gpu", "use_multi_gpu")}
    return others | {"devices": gpus[slot % len(gpus)]}


class _Worker:
    """A process that starts when it is given a run, and again after it has died."""

    connection: Connection

    def __init__(self, slot: int) -> None:
        self.slot = slot
        self._process: multiprocessing.process.BaseProcess | None = None
        self._exit_status: int | None = None

    def give(self, work: Work, flags: Flags) -> None:
        if self._process is None:
            context = multiprocessing.get_context("spawn")  # threads and CUDA do not survive a fork
            self.connection, theirs = context.Pipe()
            with theirs, _interrupts_ignored():
                process = context.Process(target=_serve, args=(theirs,))
                process.start()
                self._process = process
        with contextlib.suppress(OSError):  # `take` notices the death
            self.connection.send((work, flags))

    def take(self) -> Outcome | None:
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            self.stop()
            return None

    def stop(self) -> None:
        """Every write of a run is atomic, so it can be killed at any time."""
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self.connection.close()
            self._exit_status, self._process = self._process.exitcode, None

    def cause_of_death(self) -> str:
        return (
            f"Its worker died {ATTEMPTS} times, last with status {self._exit_status}. "
            "If memory ran out, lower --jobs or --batch_size."
        )


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A process started here inherits deafness to Ctrl-C, so only the sweep itself answers it."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(connection: Connection) -> None:
    keep_freed_memory()
    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which a killed process would leak
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            connection.send(attempt(*connection.recv()))


def _end_with_parent() -> None:
    """An orphan would hold its run's lock against the next sweep."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
