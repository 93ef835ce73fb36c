"""A sweep on a Ray cluster. Every node needs the checkout, the data and the outputs at the same paths."""

import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import distdf
from distdf.exp.errors import UsageError, import_extra
from distdf.exp.settings.request import Request
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.outcome import ATTEMPTS, Outcome, Outcomes, Work, attempt
from distdf.exp.training.runtime import keep_freed_memory

ray = import_extra("ray", "ray")

_ROOT = Path(distdf.__file__).resolve().parents[1]
_SECONDS_TO_ANSWER = 10


def run_on_cluster(work: Work, runs: Sequence[Flags], address: str) -> Outcomes:
    _check_head(address)
    _connect(address)
    try:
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
    finally:
        ray.shutdown()  # which ends the runs that are under way


def _connect(address: str) -> None:
    variables = {name: value for name, value in os.environ.items() if name.startswith("DISTDF_")}
    # Ray fills in each node's own value.
    environment = {"env_vars": {**variables, "PYTHONPATH": f"{_ROOT}{os.pathsep}${{PYTHONPATH}}"}}
    try:
        ray.init(address, runtime_env=environment, logging_level="ERROR", log_to_driver=False)
    except ConnectionError as error:  # a missing or wrong token is one, too
        raise UsageError(f"Cannot join the Ray cluster at {address}: {error}") from None


def _check_head(address: str) -> None:
    """Ray itself would keep trying for many minutes."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 1 << 16:
        raise UsageError(
            f"--ray_address takes the head's HOST:PORT, such as 127.0.0.1:6379, not {address!r}."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _SECONDS_TO_ANSWER).close()
    except OSError as error:
        raise UsageError(
            f"No Ray head answers at {address} ({error}). Start one as docs/cluster.md shows."
        ) from None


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
