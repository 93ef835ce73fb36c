"""Failures that end in one message rather than a traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class UsageError(ValueError):
    """A user's mistake. The message names the cause and the fix."""


class Diverged(RuntimeError):
    """Training blew up. The run is marked, and its best checkpoint is left as it was."""


def suggestion(name: str, valid: Iterable[str], prefix: str = "") -> str:
    """` Did you mean …?` with the nearest valid name, or nothing when none is near."""
    by_spelling = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(name.lower(), by_spelling, n=1)
    return f" Did you mean {prefix}{by_spelling[nearest[0]]}?" if nearest else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(f'This needs {module}. In the checkout, run: pip install ".[{extra}]"') from error
