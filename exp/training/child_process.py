"""What every local worker process does first."""

import contextlib
import os
import signal
import threading
import time

import psutil

_SECONDS_BETWEEN_LOOKS = 0.2


def follow_parent(pid: int) -> None:
    """Leave Ctrl-C to the process `pid`, and end with it: an orphan would keep holding its run."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(pid,), daemon=True).start()


def _end_with(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)
