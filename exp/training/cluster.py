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


@contextlib.contextmanager
def joined(ray: Any, address: str) -> Iterator[Any]:
    """The module `ray`, connected. Leaving ends the tasks that are under way."""
    variables = {name: value for name, value in os.environ.items() if name.startswith("DISTDF_")}
    # Ray fills in each node's own value.
    environment = {"env_vars": {**variables, "PYTHONPATH": f"{_ROOT}{os.pathsep}${{PYTHONPATH}}"}}
    try:
        ray.init(address, runtime_env=environment, logging_level="ERROR", log_to_driver=False)
    except ConnectionError as error:  # a missing or wrong token is one, too
        raise UsageError(f"Cannot join the Ray cluster at {address}: {error}") from None
    try:
        yield ray
    finally:
        ray.shutdown()


def check_head(address: str) -> None:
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
