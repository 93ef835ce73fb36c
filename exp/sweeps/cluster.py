"""A sweep on a Ray cluster. Every node needs the checkout, the data and the outputs at the same paths."""

import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distdf.exp.errors import UsageError, import_extra
from distdf.exp.settings.request import Request
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.outcome import ATTEMPTS, Outcome, Outcomes, Work, attempt
from distdf.exp.training.cluster import check_head as _check_head
from distdf.exp.training.cluster import joined
from distdf.exp.training.runtime import keep_freed_memory

ray = import_extra("ray", "ray")


def run_on_cluster(work: Work, runs: Sequence[Flags], address: str) -> Outcomes:
    _check_head(address)
    with joined(ray, address):
        # By the number of GPUs. CUDA binds a process to its first GPU, so such a worker ends with its run.
        tasks = [ray.remote(max_retries=ATTEMPTS - 1, max_calls=gpus)(_work_on_node) for gpus in (0, 1)]
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        needs = [_resources(flags, nodes) for flags in runs]
        places = {
            tasks[need["num_gpus"]].options(**need).remote(work, flags, Path.cwd()): place
            for place, (flags, need) in enumerate(zip(runs, needs, strict=True))
        }
        while places:
            [ended], _ = ray.wait(list(places))
            place = places.pop(ended)
            yield place, _outcome(ended, runs[place])


def _resources(flags: Flags, nodes: Sequence[dict[str, float]]) -> dict[str, int]:
    options = Request(flags).draft.runtime
    threads, most = options.threads or 1, max(node.get("CPU", 0) for node in nodes)
    if threads > most > 0:  # with no CPU at all, the nodes are still to join
        raise UsageError(f"No node has {threads} CPUs. Give at most --threads {most:.0f}.")
    takes_gpu = options.device.lower() != "cpu" and any(node.get("GPU") for node in nodes)
    return {"num_cpus": threads, "num_gpus": int(takes_gpu)}


def _work_on_node(work: Work, flags: Flags, folder: Path) -> Outcome:
    if not folder.is_dir():
        return Outcome(flags, "failed", f"{socket.gethostname()} has no {folder}. Start in a shared folder.")
    os.chdir(folder)
    keep_freed_memory()
    return attempt(work, flags)


def _outcome(task: Any, flags: Flags) -> Outcome:
    try:
        outcome = ray.get(task)
    except ray.exceptions.RayError as error:
        return Outcome(flags, "failed", f"Ray gave up on it. {str(error).strip()}")
    if outcome.folder and not outcome.folder.exists():
        return Outcome(
            flags, "failed", f"{outcome.folder} is on its node only. Put --results on shared storage."
        )
    return outcome
