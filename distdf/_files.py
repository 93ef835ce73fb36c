"""Writing a file that is either whole or absent, and what the environment says of caches and downloads."""

import contextlib
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_SECONDS_BEFORE_RETRIES = (0.01, 0.05, 0.2, 0.5)


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A binary file that replaces `path` only once it is completely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace_file(partial, path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def replace_file(partial: Path, path: Path) -> None:
    """Windows refuses while any program has either file open, as virus scanners do for a moment."""
    for seconds in _SECONDS_BEFORE_RETRIES:
        with contextlib.suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(seconds)
    partial.replace(path)


def cache_folder() -> Path | None:
    """For what only saves time. None if `$DISTDF_CACHE` is "off"."""
    if not (folder := os.environ.get("DISTDF_CACHE")):
        from platformdirs import user_cache_dir

        folder = user_cache_dir("distdf")
    return None if folder == "off" else Path(folder).expanduser()


def is_switched_on(variable: str) -> bool:
    return os.environ.get(variable, "").lower() in ("1", "true", "yes", "on")
