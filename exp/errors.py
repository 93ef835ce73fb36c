"""Failures that end in one message rather than a traceback."""

import importlib
from types import ModuleType


class UsageError(ValueError):
    """A user's mistake. The message names the cause and the fix."""


class Diverged(RuntimeError):
    """Training blew up. The run is marked, and its best checkpoint is left as it was."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(f'This needs {module}. In the checkout, run: pip install ".[{extra}]"') from error
