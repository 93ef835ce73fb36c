"""A sweep on a Ray cluster. Every node needs the checkout, the data and the outputs at the same paths."""

import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distdf.exp.errors import UsageError, import_extra
from distdf.exp.settings.request import Request
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.outcome import ATTEMPTS, Outcome, Outcomes, Work, attempt, say
from distdf.exp.training.cluster import check_head, joined, worker_environment
from distdf.exp.training.runtime import keep_freed_memory

ray = import_extra("ray", "ray")


def run_on_cluster(work: Work, runs: Sequence[Flags], address: str, runs_per_gpu: int = 1) -> Outcomes:
    check_head(address)
    with joined(ray, address):
        # CUDA binds a process to its first GPU, and an error there lasts: such a worker ends with its run.
        settings = {"max_retries": ATTEMPTS - 1, "runtime_env": worker_environment()}
        on_cpu = ray.remote(**settings, num_gpus=0, max_calls=0)(_work_on_node)
        on_gpu = ray.remote(**settings, num_gpus=1 / runs_per_gpu, max_calls=1)(_work_on_node)
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        has_gpu = any(node.get("GPU") for node in nodes)
        most_cpus, places = max(node.get("CPU", 0) for node in nodes), {}
        wishes = [Request(flags).draft.runtime for flags in runs]
        if (threads := max(own.threads or 1 for own in wishes)) > most_cpus > 0:  # with 0, nodes are to join
            raise UsageError(f"No node has {threads} CPUs. Give at most --threads {most_cpus:.0f}.")
        devices = [own.device.lower().partition(":")[0] for own in wishes]
        if "cuda" in devices and not has_gpu:
            say("Note: the cluster has no GPU yet. Runs with --device cuda wait for one to join.")
        for place, (flags, device, own) in enumerate(zip(runs, devices, wishes, strict=True)):
            task = on_gpu if device == "cuda" or (device == "auto" and has_gpu) else on_cpu
            if task is on_cpu and device in ("auto", "cpu"):  # Ray hides no GPU from a run that reserves none
                flags = flags | {"device": "cpu"}
            places[task.options(num_cpus=own.threads or 1).remote(work, flags, Path.cwd())] = place
        while places:
            [ended], _ = ray.wait(list(places))
            place = places.pop(ended)
            yield place, _outcome(ended, runs[place])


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
