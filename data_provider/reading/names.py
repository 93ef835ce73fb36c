"""Column names and series ids: tidying them, and finding one however it is spelled."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import lru_cache

from distdf._text import suggestion
from distdf.data_provider.errors import DataError, listed, quoted

_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u200b\ufeff]")
_FORMULA_GUARD = re.compile(r"(?<![^;\t\r\n])'(?=\s*[=+\-@])")


def tidy_name(cell: object) -> str:
    """A cell as a name: its text, with single spaces."""
    return " ".join(cell_text(cell).split())


def cell_text(cell: object) -> str:
    """A cell on one line, trimmed, and without the apostrophe that stops a formula."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)  # spreadsheets keep every number as a float
    text = _FORMULA_GUARD.sub("", unicodedata.normalize("NFC", str(cell)).strip())
    return _INVISIBLE.sub(" ", text).strip()


@lru_cache(maxsize=1 << 16)
def name_key(name: str) -> str:
    """What is left of a name without its letter case and spacing."""
    return re.sub(r"[\s_]|(?<=\w)-(?=[^\W\d])", "", unicodedata.normalize("NFKC", tidy_name(name)).casefold())


def distinct_names(given: Iterable[str]) -> list[str]:
    """The names, with a count after each that repeats an earlier one."""
    names = list(given)
    taken, seen = set(names), Counter[str]()
    for number, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} ({seen[name]})" in taken:
                seen[name] += 1
            names[number] = f"{name} ({seen[name]})"
    return names


class Names:
    """Looks a name up exactly, else ignoring case and spacing where that leaves one candidate."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._alike: dict[str, list[str]] = defaultdict(list)
        for name in self.names:
            self._alike[name_key(name)].append(name)

    def find(self, name: str) -> str | None:
        alike = self._alike.get(name_key(name), [])
        if len(alike) == 1:
            return alike[0]
        return tidy_name(name) if tidy_name(name) in alike else None

    def find_all(self, names: str) -> list[str]:
        """Those that exist of the columns that `names` lists with commas, unless it is one column's name."""
        parts = [names] if self.find(names) else names.split(",")
        return [found for part in parts if (found := self.find(part))]

    def require(self, name: str, flag: str) -> str:
        if (found := self.find(name)) is None:
            raise DataError(
                f"{flag}: there is no column {quoted(name)}.{suggestion(name, self.names, spell=quoted)} "
                f"The columns are {listed(self.names, 20)}."
            )
        return found

    def require_all(self, names: Iterable[str], flag: str) -> list[str]:
        """The columns that a flag lists. An item with commas that is no column's name is itself a list."""
        parts = (part for name in names for part in ([name] if self.find(name) else name.split(",")))
        return list(dict.fromkeys(self.require(part, flag) for part in parts))
