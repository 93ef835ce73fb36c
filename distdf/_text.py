"""Phrases that the messages of every package share."""

import difflib
import functools
import re
from collections.abc import Callable, Iterable, Sequence

_LEAST_SIMILARITY = 0.6  # difflib's default: below it, a suggestion is mostly chance


def suggestion(name: str, valid: Iterable[str], prefix: str = "", spell: Callable[[str], str] = str) -> str:
    """` Did you mean …?` with the valid name nearest to `name`, ignoring case; empty if none is near."""
    spellings = {choice.casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=_LEAST_SIMILARITY)
    return f" Did you mean {prefix}{spell(spellings[nearest[0]])}?" if nearest else ""


@functools.lru_cache(1024)
def folded(name: str) -> str:
    """A name as models and objectives are looked up: without case, hyphens, underscores and spaces."""
    return re.sub(r"[-_\s]", "", name.lower())


def some_of(names: Sequence[str], most: int = 3) -> str:
    """`a, b, c and 4 more`."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")
