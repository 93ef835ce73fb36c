"""Giving a folder to one process, by a lease: many cluster file systems have no locks."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from filelock import LeaseCompromise, SoftFileLease, Timeout

from distdf.exp.errors import UsageError

LEASE_SECONDS = 30.0  # a holder that has not renewed its lease for so long counts as dead


class InUse(UsageError):
    """Another process holds the folder."""


@contextlib.contextmanager
def hold(folder: Path, refusal: str) -> Iterator[None]:
    """Own `folder` for a while. If another process keeps it, raise an `InUse` that says `refusal`.

    A process that died on this machine is replaced at once. Any other holder is watched for one lease.
    """
    folder.mkdir(parents=True, exist_ok=True)
    file, moment, patience = folder / ".lease", LEASE_SECONDS / 30, LEASE_SECONDS * 1.1
    lease = SoftFileLease(file, lease_duration=LEASE_SECONDS, on_compromise=_give_way)
    if not _acquire(lease, moment):
        print(f"{folder} is in use. Waiting up to {patience:.0f} s for it.", file=sys.stderr, flush=True)
        if not _acquire(lease, patience):
            _remove_if_empty(file)
            if not _acquire(lease, moment):
                raise InUse(refusal)
    try:
        yield
    finally:
        lease.release()


def _acquire(lease: SoftFileLease, seconds: float) -> bool:
    with contextlib.suppress(Timeout):
        lease.acquire(seconds)
    return lease.is_locked


def _remove_if_empty(file: Path) -> None:
    """A power cut can leave a lease that names no holder, and filelock never lets that one expire."""
    with contextlib.suppress(FileNotFoundError):
        if file.stat().st_size == 0:
            file.unlink()


def _give_way(loss: LeaseCompromise) -> None:
    """End a process that was suspended while another took its folder. Every write is atomic."""
    if loss.reason == "owner-changed":
        message = f"error: Another process has taken over {Path(loss.lock_file).parent}, so this one stops."
        print(message, file=sys.__stderr__, flush=True)  # a sweep redirects sys.stderr
        os._exit(1)
