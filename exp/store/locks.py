"""Giving a folder to one process, also on cluster file systems that have no locks."""

import contextlib
import errno
import itertools
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from distdf.exp.errors import UsageError

SECONDS_BETWEEN_BEATS = 2.0
MISSED_BEATS = 15  # after which a lease's holder counts as dead
_LOCK, _LEASE = ".lock", ".lease"


@contextlib.contextmanager
def hold(folder: Path, refusal: str) -> Iterator[None]:
    """Own `folder` for a while. If another process does, raise a `UsageError` that says `refusal`."""
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / _LOCK, timeout=0) if _has_locks(folder) else _lease(folder))
        except Timeout:
            raise UsageError(refusal) from None
        yield


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other fault will show when the lock is taken
        return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


@contextlib.contextmanager
def _lease(folder: Path) -> Iterator[None]:
    """A file that its holder keeps changing. Any host can see it stand still, whatever its clock says.

    filelock's own stand-in names a process, and only that process's host can tell that it has died.
    """
    path, token, released = folder / _LEASE, uuid.uuid4().hex.encode(), threading.Event()
    try:
        with path.open("xb") as file:
            file.write(token)
    except FileExistsError:
        _take_over(path, token)
    heart = threading.Thread(target=_beat, args=(path, token, released), daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        if _content(path).startswith(token):
            path.unlink(missing_ok=True)


def _take_over(path: Path, token: bytes) -> None:
    first = _content(path)
    for _ in range(MISSED_BEATS):
        time.sleep(SECONDS_BETWEEN_BEATS)
        if (now := _content(path)) and now != first:
            raise Timeout(str(path))
    path.write_bytes(token)
    time.sleep(SECONDS_BETWEEN_BEATS)  # of two that take over at once, the later writer wins
    if not _content(path).startswith(token):
        raise Timeout(str(path))


def _beat(path: Path, token: bytes, released: threading.Event) -> None:
    for count in itertools.count():
        if released.wait(SECONDS_BETWEEN_BEATS):
            return
        with contextlib.suppress(OSError), path.open("r+b") as file:
            if file.read(len(token)) == token:
                file.seek(len(token))
                file.write(b" %d" % count)


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
