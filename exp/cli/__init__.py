"""The command line. Each sub-command is a module here with `main(arguments) -> exit status`."""

import importlib
import os
import sys
from collections.abc import Sequence

from distdf import __version__
from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.failures import FAILED, INTERRUPTED, TERMINATED, explain
from distdf.exp.termination import Terminated, on_sigterm, terminate

COMMANDS = {
    "forecast": "from a file to a forecast, by back-testing and combining several forecasters",
    "predict": "forecast past the end of a file with a trained run",
    "evaluate": "test runs as an ensemble, on other data, or with noise",
    "score": "store the test forecasts of other code as a run, for reports",
    "export": "write a trained run as an ONNX model",
    "list": "show the models, objectives and data sets",
    "check": "test the models and objectives on this machine's device",
    "download": "fetch benchmark data sets",
    "sweep": "run a grid of trainings",
    "tune": "search for flags on the validation split",
    "report": "make tables and figures from run folders",
    "diagnose": "measure the labels' autocorrelation",
}


def run_command(arguments: Sequence[str]) -> int:
    """Run a command. Whatever the user can fix ends in one message, without a traceback."""
    try:
        with on_sigterm(terminate):
            return _dispatch(list(arguments))
    except KeyboardInterrupt as signal:
        message = "Interrupted. What was complete is saved: the same command carries on from there."
        return _fail(message, TERMINATED if isinstance(signal, Terminated) else INTERRUPTED)
    except BrokenPipeError:  # the reader of our output has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if _wants_traceback(arguments) or (explained := explain(error)) is None:
            raise
        return _fail(f"error: {explained[0]}", explained[1])


def _dispatch(arguments: list[str]) -> int:
    if arguments == ["--version"]:
        print(f"distdf {__version__}")
        return 0
    command = "train"
    if arguments and not arguments[0].startswith("-"):
        command = arguments.pop(0)
        if command not in ("train", *COMMANDS):
            raise UsageError(
                f"Unknown command {command!r}.{suggestion(command, COMMANDS)} "
                f"Give flags to train, or one of: {', '.join(COMMANDS)}."
            )
    module = "listing" if command == "list" else command  # a submodule `list` would hide the built-in here
    return importlib.import_module(f"distdf.exp.cli.{module}").main(arguments)


def _wants_traceback(arguments: Sequence[str]) -> bool:
    return "--debug" in arguments and list(arguments)[arguments.index("--debug") + 1 :][:1] != ["0"]


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    return status
