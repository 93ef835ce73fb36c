"""Huber. Robust Estimation of a Location Parameter. Annals of Mathematical Statistics, 1964."""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor, nn

from distdf._checks import Positive

from ._objective import Objective, in_memory_order
from ._options import ObjectiveOptions


@dataclass(frozen=True)
class HuberOptions(ObjectiveOptions):
    delta: Annotated[Positive, "size of error at which the loss turns from quadratic to linear"] = 1.0


class Huber(Objective):
    """The mean over errors e of e²/2 where |e| ≤ δ, and of δ(|e| - δ/2) elsewhere."""

    name = "Huber"
    source = "Huber, 1964"
    Options = HuberOptions
    couples_channels = False

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        return in_memory_order(nn.functional.huber_loss, forecast, label, delta=self.options.delta)
