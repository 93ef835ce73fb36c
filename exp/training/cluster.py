"""Joining a Ray cluster. Every node needs the checkout at the same path."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distdf
from distdf.exp.errors import UsageError

_ROOT = Path(distdf.__file__).resolve().parents[1]
_SECONDS_TO_ANSWER = 10
_HIGHEST_PORT = 65535
_HUB_VARIABLES = ("HF_HUB_OFFLINE", "HF_ENDPOINT", "HF_HOME")


def worker_environment() -> dict[str, Any]:
    """Ray's `runtime_env` for our tasks: the checkout, and the variables that say where to download."""
    names = [name for name in os.environ if name.startswith("DISTDF_") or name in _HUB_VARIABLES]
    python_path = f"{_ROOT}{os.pathsep}${{PYTHONPATH}}"  # Ray fills in each node's own value
    return {"env_vars": {name: os.environ[name] for name in names} | {"PYTHONPATH": python_path}}


@contextlib.contextmanager
def joined(ray: Any, address: str) -> Iterator[Any]:
    """The module `ray`, connected to the head at `address`. Leaving ends the tasks that are under way.

    If the calling program is connected already, its connection is used and left open.
    """
    if ray.is_initialized():
        yield ray
        return
    try:
        ray.init(address, runtime_env=worker_environment(), logging_level="ERROR", log_to_driver=False)
    except ConnectionError as error:  # a missing or wrong token is one, too
        raise UsageError(f"Cannot join the Ray cluster at {address}: {error}") from None
    try:
        yield ray
    finally:
        ray.shutdown()


def check_head(address: str) -> None:
    """Raise a `UsageError` unless something answers at `address`. Ray would keep trying for many minutes."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) <= _HIGHEST_PORT:
        raise UsageError(
            f"--ray_address takes the head's HOST:PORT, such as 127.0.0.1:6379, not {address!r}."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _SECONDS_TO_ANSWER).close()
    except OSError as error:
        raise UsageError(
            f"No Ray head answers at {address} ({error}). Start one as docs/cluster.md shows."
        ) from None
