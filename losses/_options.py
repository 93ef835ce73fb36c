"""The options that all objectives share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal

from distdf._checks import Checked, Positive, Share
from distdf._text import suggestion

Gamma = Annotated[Share, "weight of the objective's own term; MSE gets 1 - gamma"]
Reduction = Annotated[Literal["MAE", "MSE"], "mean modulus or mean square of the transformed error"]


class LossError(ValueError):
    """An objective was given a name, an option or an input that it cannot use."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of an error message: the nearest valid word, if one is near, and all of them."""
    choices = list(valid)
    return f"{suggestion(word, choices)} Choose from: {', '.join(choices)}.".lstrip()


@dataclass(frozen=True)
class ObjectiveOptions(Checked):
    """The loss is `loss_scale * (gamma * term + (1 - gamma) * MSE)`."""

    gamma: Gamma = 1.0
    loss_scale: Annotated[Positive, "factor on the whole loss"] = 1.0

    _refusal = LossError
