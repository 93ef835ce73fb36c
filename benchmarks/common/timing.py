"""Best-of-n timing, shared by the benchmarks."""

import math
import os
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import torch


def best_times(
    contenders: Mapping[str, Callable[[], object]], rounds: int = 5, seconds: float = 1.0
) -> dict[str, float]:
    """Each contender's fastest call, in seconds.

    They take turns, so that a slow spell of the machine hits all alike. Each is called for about `seconds` in
    all, and at least twice: the first call may compile or fill caches.
    """
    best = dict.fromkeys(contenders, math.inf)
    spent = dict.fromkeys(contenders, 0.0)
    for name, run in contenders.items():
        best[name] = _time(run)
    for turn in range(1, rounds + 1):
        for name, run in contenders.items():
            while spent[name] < seconds * turn / rounds:
                elapsed = _time(run)
                best[name] = min(best[name], elapsed)
                spent[name] += elapsed
    return best


def best_time(run: Callable[[], object], seconds: float = 1.0) -> float:
    """The fastest call, in seconds."""
    return best_times({"run": run}, seconds=seconds)["run"]


def describe_machine() -> str:
    """The line that a benchmark prints above its figures."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(models, platform.processor() or platform.machine())
    return f"{processor}, {torch.get_num_threads()} of {os.cpu_count()} threads, PyTorch {torch.__version__}"


def _time(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start
