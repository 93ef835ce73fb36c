"""Options that check themselves: a field's type says which values it takes. Each error names the flag."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import fields
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from distdf._text import suggestion


class Rule(NamedTuple):
    holds: Callable[[Any], bool]
    expectation: str
    choices: tuple[str, ...] = ()

    def __call__(self, options: Any, *flags: str) -> None:
        """Raise a `ValueError`, or the kind that `options` name as their `_refusal`."""
        for flag in flags:
            if not self.holds(value := getattr(options, flag)):
                message = f"--{flag} must be {self.expectation}, not {value!r}."
                raise getattr(options, "_refusal", ValueError)(message + suggestion(str(value), self.choices))


def at_least(minimum: float) -> Rule:
    return Rule(lambda value: value >= minimum, f"at least {minimum}")


def at_most(maximum: int) -> Rule:
    return Rule(lambda value: value <= maximum, f"at most {maximum:,}")


require_rate = Rule(lambda value: 0 <= value < 1, "at least 0 and below 1")

Count = Annotated[int, at_least(1)]
Whole = Annotated[int, at_least(0)]
Positive = Annotated[float, Rule(lambda value: value > 0, "above 0")]
NonNegative = Annotated[float, at_least(0)]
Share = Annotated[float, Rule(lambda value: 0 <= value <= 1, "between 0 and 1")]
Rate = Annotated[float, require_rate]

# Callers from Python have no argument parser to check these for them.
_OF_TYPES = {
    float: Rule(lambda value: isinstance(value, Real) and math.isfinite(value), "a finite number"),
    int: Rule(lambda value: isinstance(value, Integral), "a whole number"),
    bool: Rule(lambda value: value in (False, True), "0 or 1"),
}


def check_fields(options: Any) -> None:
    """Hold each field of a dataclass to its type, and to the `Rule`s that annotate it."""
    for flag, is_optional, rule in _rules_of(type(options)):  # type: ignore[arg-type]
        if not (is_optional and getattr(options, flag) is None):
            rule(options, flag)


@functools.lru_cache(256)  # a sweep asks thousands of times
def _rules_of(kind: Any) -> list[tuple[str, bool, Rule]]:
    bare, hints = get_type_hints(kind), get_type_hints(kind, include_extras=True)
    optional = {field.name: type(None) in get_args(bare[field.name]) for field in fields(kind)}
    return [(flag, optional[flag], rule) for flag in optional for rule in _rules_in(hints[flag])]


def _rules_in(hint: Any) -> Iterator[Rule]:
    parts = get_args(hint)
    if get_origin(hint) is Literal:
        names = tuple(map(str, parts))
        yield Rule(parts.__contains__, f"one of {', '.join(names)}", names)
    elif get_origin(hint) is Annotated or parts[1:] == (type(None),):
        yield from _rules_in(parts[0])
        yield from (part for part in parts if isinstance(part, Rule))
    elif hint in _OF_TYPES:
        yield _OF_TYPES[hint]


class Checked:
    """The base of an options dataclass."""

    def __post_init__(self) -> None:
        check_fields(self)

    def require(self, flag: str, holds: bool, expectation: str) -> None:
        Rule(lambda _: holds, expectation)(self, flag)
