"""What an author changes for print: the order, the names, the digits, the metrics, and what is hidden."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.reports.cells import Cell
from distdf.exp.reports.layouts import label_order

_NAMED = ("dataset", "model", "loss")
HIDEABLE = ("deviations", "published")
_MOST_DIGITS = 8  # float32 holds no more
_SCIENTIFIC_FROM = 1e4


@dataclass(frozen=True)
class Style:
    """A name in `order` or `names` is a whole label, or the part of one before its brackets."""

    order: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    digits: int = 3
    hide: Sequence[str] = ()
    metrics: Sequence[str] = ()  # keys of `Run.metrics`; by default MSE, MAE and any CRPS

    def __post_init__(self) -> None:
        if not 1 <= self.digits <= _MOST_DIGITS:
            raise UsageError(f"--digits must lie between 1 and {_MOST_DIGITS}, not {self.digits}.")
        for word in set(self.hide) - set(HIDEABLE):
            raise UsageError(f"--hide takes {' and '.join(HIDEABLE)}, not {word!r}.")

    def check(self, cells: Sequence[Cell]) -> None:
        """Refuse a name that no cell has, and names that would merge two methods."""
        labels = [{getattr(cell.place, part) for cell in cells} for part in _NAMED]
        known = {name for own in labels for label in own for name in (label, *_stem(label).split(" → "))}
        given = {"order": set(self.order) - set(self.names.values()), "names": set(self.names)}
        for flag, names in given.items():
            for name in sorted(names - known):
                raise UsageError(
                    f"--{flag} has {name!r}, and no table does.{suggestion(name, known)} "
                    f"They have {', '.join(sorted(known))}."
                )
        if any(len({_translated(label, self.names) for label in own}) < len(own) for own in labels):
            raise UsageError("--names gives two rows or columns the same name. Give each its own.")

    def renamed(self, cells: Sequence[Cell]) -> list[Cell]:
        def named(cell: Cell) -> dict[str, str]:
            return {part: _translated(getattr(cell.place, part), self.names) for part in _NAMED}

        return [replace(cell, place=cell.place._replace(**named(cell))) for cell in cells]

    def position(self, part: str, label: str) -> tuple[Any, ...]:
        """Sorts labels: those in `order` first, then the others as they stood under their old names."""
        old = _translated(label, {new: old for old, new in self.names.items()})
        listed = [name for name in (label, old, _stem(label), _stem(old)) if name in self.order]
        return self.order.index(listed[0]) if listed else len(self.order), *label_order(part, old)

    def number(self, value: float, sign: str = "") -> str:
        return f"{value:{sign}.{self.digits}f}" if abs(value) < _SCIENTIFIC_FROM else f"{value:{sign}.2e}"


PLAIN = Style()


def _stem(label: str) -> str:
    return label.split(" (")[0]


def _translated(label: str, names: Mapping[str, str]) -> str:
    """The label's new name, or else the label with each name before its brackets replaced."""
    stem = _stem(label)
    new_stem = " → ".join(names.get(own, own) for own in stem.split(" → "))
    return names.get(label) or new_stem + label.removeprefix(stem)
