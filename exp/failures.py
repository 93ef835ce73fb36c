"""Which failures end in one message, and with which exit status."""

import errno

from distdf.data_provider import DataError
from distdf.exp.errors import Diverged, UsageError
from distdf.models import ModelError

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130


def explain(error: Exception) -> tuple[str, int] | None:
    """The message and exit status for a failure that is no fault of the program's, else None."""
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
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions.", MISTAKE
    if isinstance(error, MemoryError) or any(
        words in str(error) for words in ("out of memory", "allocate memory")
    ):
        return "Out of memory. Lower --batch_size, --test_batch_size or the model's width.", MISTAKE
    return None
