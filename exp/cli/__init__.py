"""The command line. Each sub-command is a module here with `main(arguments) -> exit status`."""

import errno
import importlib
import os
import sys
from collections.abc import Sequence

from data_provider import DataError
from exp.errors import Diverged, UsageError, suggestion
from models import ModelError

COMMANDS = {
    "predict": "forecast past the end of a file with a trained run",
    "evaluate": "test several runs as one ensemble",
    "export": "write a trained run as an ONNX model",
    "list": "show the models, objectives and data sets",
    "download": "fetch benchmark data sets",
    "sweep": "run a grid of trainings",
    "tune": "search for flags on the validation split",
    "report": "make tables and figures from run folders",
    "diagnose": "measure the labels' autocorrelation",
}
FAILED, MISTAKE, INTERRUPTED = 1, 2, 130


def run_command(arguments: Sequence[str]) -> int:
    """Run a command. Whatever the user can mend ends in one message, without a traceback."""
    try:
        return _dispatch(list(arguments))
    except KeyboardInterrupt:
        return _fail(
            "Interrupted. What was complete is saved: the same command carries on from there.", INTERRUPTED
        )
    except BrokenPipeError:  # the reader of our output has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if (explained := explain(error)) is None:
            raise
        return _fail(f"error: {explained[0]}", explained[1])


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


def _dispatch(arguments: list[str]) -> int:
    command = "train"
    if arguments and not arguments[0].startswith("-"):
        command = arguments.pop(0)
        if command not in ("train", *COMMANDS):
            raise UsageError(
                f"Unknown command {command!r}.{suggestion(command, COMMANDS)} "
                f"Give flags to train, or one of: {', '.join(COMMANDS)}."
            )
    module = "listing" if command == "list" else command  # a submodule `list` would hide the built-in here
    return importlib.import_module(f"exp.cli.{module}").main(arguments)


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    return status
