"""The error for users' mistakes, and the phrases that messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import SupportsInt

READ_DIFFERENTLY = "An earlier release read this file differently, or it was edited since. Train again."


class DataError(ValueError):
    """A mistake in the data or its options. The message names the cause and the fix."""


@contextmanager
def blaming(source: object, advice: str = "") -> Iterator[None]:
    """Begin the message of a DataError with the file that it is about, and end it with `advice`."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{source}: {error} {advice}".rstrip()) from error.__cause__


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}" + ("" if count == 1 else "s")


def quoted(text: object, width: int = 60) -> str:
    """Users' text for a message: short, and with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= width else text[: width - 1] + "…")


def listed(names: Iterable[object], limit: int = 8) -> str:
    names = list(names)
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(quoted(name) for name in names[:limit]) + rest


def import_extra(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise DataError(f'{purpose} needs {module}: pip install ".[tables]"') from error
