"""The options that all objectives share, and the checks that each one's own options use."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

from distdf._text import suggestion

Gamma = Annotated[float, "weight of the objective's own term; MSE gets 1 - gamma"]
Reduction = Annotated[Literal["MAE", "MSE"], "mean modulus or mean square of the transformed error"]


class LossError(ValueError):
    """An objective was given a name, an option or an input that it cannot use."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of an error message: the nearest valid word, if one is near, and all of them."""
    choices = list(valid)
    return f"{suggestion(word, choices)} Choose from: {', '.join(choices)}.".lstrip()


@dataclass(frozen=True)
class ObjectiveOptions:
    """The loss is `loss_scale * (gamma * term + (1 - gamma) * MSE)`."""

    gamma: Gamma = 1.0
    loss_scale: Annotated[float, "factor on the whole loss"] = 1.0

    def __post_init__(self) -> None:
        hints = get_type_hints(type(self))
        for field in fields(self):
            _check_type(field.name, getattr(self, field.name), hints[field.name])
        if self.gamma is not None:
            self.require_fraction("gamma")
        self.require_positive("loss_scale")

    def require(self, name: str, holds: bool, expectation: str) -> None:
        if not holds:
            raise LossError(f"--{name} must be {expectation}, not {getattr(self, name)}.")

    def require_fraction(self, name: str) -> None:
        self.require(name, 0 <= getattr(self, name) <= 1, "between 0 and 1")

    def require_positive(self, name: str) -> None:
        self.require(name, getattr(self, name) > 0, "above 0")


def _check_type(name: str, value: Any, hint: Any) -> None:
    """Callers from Python have no argument parser to do this for them."""
    if hint == float | None and value is not None:
        hint = float
    if get_origin(hint) is Literal and value not in get_args(hint):
        raise LossError(f"--{name} cannot be {value!r}. {suggest(str(value), map(str, get_args(hint)))}")
    if hint is float and not (isinstance(value, Real) and math.isfinite(value)):
        raise LossError(f"--{name} must be a finite number, not {value!r}.")
    if hint is int and not isinstance(value, Integral):
        raise LossError(f"--{name} must be a whole number, not {value!r}.")
    if hint is bool and value not in (False, True):
        raise LossError(f"--{name} must be 0 or 1, not {value!r}.")
