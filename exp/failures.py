"""Which failures end in one message, and with which exit status."""

import contextlib
import errno
import traceback
from collections.abc import Iterator
from pathlib import Path

from distdf._sources import is_library, is_shipped
from distdf.data_provider import DataError
from distdf.exp.errors import Diverged, UsageError
from distdf.models import ModelError

FAILED, MISTAKE, INTERRUPTED, TERMINATED = 1, 2, 130, 143
# PyTorch's allocators and libraries each have their own words, and most raise a plain RuntimeError.
_OUT_OF_MEMORY = (
    "out of memory",
    "allocate memory",
    "not enough memory",
    "Invalid buffer size",
    "size calculation overflowed",
    "_STATUS_ALLOC_FAILED",
)
_ADVICE = "To need less memory, "


def explain(error: Exception) -> tuple[str, int] | None:
    """The message and exit status for a failure that is no fault of the program's, else None."""
    frames = "" if is_out_of_memory(error) else users_frames(error)
    if not frames:
        return _known(error)
    message, status = _known(error) or (f"{type(error).__name__}: {error}", MISTAKE)
    return f"{message}\nIn your code (--debug gives the whole traceback):\n{frames.rstrip()}", status


def _known(error: Exception) -> tuple[str, int] | None:
    # LossError is told by name: importing its package would import torch.
    if isinstance(error, UsageError | DataError | ModelError) or type(error).__name__ == "LossError":
        return str(error), MISTAKE
    if isinstance(error, Diverged):
        return str(error), FAILED
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        place = f" for {error.filename}" if error.filename else ""
        return (
            f"No disk space is left{place}. The last good state is kept: free some, and run this again.",
            FAILED,
        )
    if isinstance(error, OSError) and error.filename:
        in_use = ", and close it if another program has it open" if isinstance(error, PermissionError) else ""
        fix = f"Check the path and its permissions{in_use}."
        return f"Cannot use {error.filename}: {error.strerror}. {fix}", MISTAKE
    if is_out_of_memory(error):
        advice = [note for note in getattr(error, "__notes__", ()) if note.startswith(_ADVICE)]
        usual = "Lower --batch_size, --test_batch_size or the model's width."
        return f"Out of memory. {advice[0] if advice else usual}", MISTAKE
    operation, found, _ = str(error).partition(" does not have a deterministic implementation")
    if found:
        return f"PyTorch has no repeatable kernel for {operation} here. Leave out --deterministic.", MISTAKE
    return None


def users_frames(error: BaseException) -> str:
    """The lines of the user's own code that `error`, or what caused it, passed through."""
    while error.__cause__:
        error = error.__cause__
    frames = [(frame, Path(frame.filename).resolve()) for frame in traceback.extract_tb(error.__traceback__)]
    theirs = [
        frame for frame, file in frames if file.is_file() and not (is_shipped(file) or is_library(file))
    ]
    return "".join(traceback.format_list(theirs))


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or any(words in str(error) for words in _OUT_OF_MEMORY)


@contextlib.contextmanager
def if_out_of_memory(flag: str, size: int, first: str = "") -> Iterator[None]:
    """Advise `first`, then `--flag size` or, with 0, a smaller task. The error keeps its type."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if is_out_of_memory(error):
            fix = f"try --{flag} {size}" if size else "narrow the model, or shorten --seq_len or --pred_len"
            error.add_note(f"{_ADVICE}{first}{fix}.")
        raise
