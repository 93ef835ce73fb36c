"""Where tasks run: here, on other cores or on a Ray cluster. One thread each keeps the numbers equal."""

import contextlib
import itertools
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, TypeVar

import torch
from threadpoolctl import threadpool_limits

from distdf.exp.errors import UsageError, import_extra
from distdf.exp.training.child_process import follow_parent
from distdf.exp.training.cluster import check_head, joined

Key = TypeVar("Key")
Result = TypeVar("Result")
Submit = Callable[..., Future]

# A fork starts at once and shares pretrained weights. Elsewhere, each worker imports PyTorch first.
_FORKS = sys.platform == "linux"
_SECONDS_ALONE = 0.1 if _FORKS else 3.0


class Workers:
    def __init__(self, count: int = 1, ray: Any = None) -> None:
        self.count, self._ray = count, ray

    def map(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Key, tuple]]
    ) -> Iterator[tuple[Key, Result]]:
        """Each task's key and result as it ends. A task is drawn only when a worker is about to be free."""
        tasks, started = iter(tasks), time.monotonic()
        for key, arguments in () if self._ray else tasks:
            yield key, function(*arguments)
            if self.count > 1 and time.monotonic() - started > _SECONDS_ALONE:
                break
        first = list(itertools.islice(tasks, self.count + 1))
        if not first:
            return
        with self._pool(min(self.count, len(first))) as submit:
            running = {submit(function, *arguments): key for key, arguments in first}
            while running:
                for ended in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(ended), ended.result()
                    running |= {submit(function, *own): key for key, own in itertools.islice(tasks, 1)}

    @contextlib.contextmanager
    def _pool(self, count: int) -> Iterator[Submit]:
        ray = self._ray
        if ray:
            remote = ray.remote(num_cpus=1)(_on_one_thread)
            try:
                yield lambda *arguments: remote.remote(*arguments).future()
            except ray.exceptions.RayError as error:
                raise UsageError(f"Ray gave up on a task. {str(error).strip()}") from None
            return
        from joblib.externals.loky import ProcessPoolExecutor  # it does not run the caller's script again

        context = multiprocessing.get_context("fork") if _FORKS else None
        pool = ProcessPoolExecutor(count, context=context, initializer=_serve, initargs=(os.getpid(),))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*multi-threaded.*fork")  # the forks use no such thread
                yield pool.submit
        except BrokenExecutor:
            raise UsageError("A worker died. If memory ran out, lower --jobs.") from None
        finally:
            pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def workers_for(jobs: int | None, ray_address: str | None) -> Iterator[Workers]:
    from joblib import cpu_count

    if ray_address:
        check_head(ray_address)
    cluster = joined(import_extra("ray", "ray"), ray_address) if ray_address else contextlib.nullcontext()
    with _one_thread(), cluster as ray:
        cores = max(int(ray.cluster_resources().get("CPU", 1)), 1) if ray else cpu_count()
        yield Workers(1 if multiprocessing.current_process().daemon else min(jobs or cores, cores), ray)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    with _one_thread():
        return function(*arguments)


def _serve(parent: int) -> None:
    follow_parent(parent)
    torch.set_num_threads(1)
    threadpool_limits(1)
