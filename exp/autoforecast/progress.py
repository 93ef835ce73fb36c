"""How many series are done: a bar on a terminal, and a line now and then in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 5


@contextlib.contextmanager
def progress(title: str, total: int, quiet: bool) -> Iterator[Callable[[int], object]]:
    """Call it with each number of series that are done."""
    if quiet or sys.stderr.isatty():
        with tqdm(
            desc=title, total=total, unit=" series", disable=quiet, leave=False, delay=1, smoothing=0
        ) as bar:
            yield bar.update
        return
    done, told = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, told
        done += count
        if time.monotonic() - told > _SECONDS_BETWEEN_LINES:
            told = time.monotonic()
            print(f"{title}: {done:,} of {total:,} series.", file=sys.stderr, flush=True)

    yield advance
