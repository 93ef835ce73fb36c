"""The error for users' mistakes, and the phrases that messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import SupportsInt


class DataError(ValueError):
    """A mistake in the data or its options. The message names the cause and the fix."""


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Begin the message of a DataError with the file that it is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{source}: {error}") from error.__cause__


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


def nearest(name: str, names: Iterable[str]) -> str:
    """A sentence that suggests the closest of `names`, with a leading space; empty when none is close."""
    spellings = {candidate.casefold(): candidate for candidate in names}
    close = get_close_matches(name.casefold(), spellings, n=1)
    return f" Did you mean {quoted(spellings[close[0]])}?" if close else ""


def import_extra(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise DataError(f'{purpose} needs {module}: pip install ".[tables]"') from error
