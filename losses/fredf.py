"""Wang et al. FreDF: Learning to Forecast in the Frequency Domain. ICLR 2025."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import torch
from torch import Tensor

from ._objective import Objective
from ._options import Gamma, ObjectiveOptions, Reduction

# On [batch, channel, time]. None is normalised: the published weights assume that scale.
TRANSFORMS: dict[str, Callable[[Tensor], Tensor]] = {
    "rfft": torch.fft.rfft,
    "fft": torch.fft.fft,
    "rfft-D": partial(torch.fft.rfft, dim=1),
    "rfft-2D": partial(torch.fft.rfft2, dim=(2, 1)),
}


@dataclass(frozen=True)
class FreDFOptions(ObjectiveOptions):
    gamma: Gamma = 0.8
    transform: Annotated[
        Literal["rfft", "fft", "rfft-D", "rfft-2D"],
        "one- or two-sided along time, along channels (D), or along both (2D)",
    ] = "rfft"
    spectrum: Annotated[Literal["complex", "mag"], "compare the coefficients, or only their moduli"] = (
        "complex"
    )
    reduction: Reduction = "MAE"


class FreDF(Objective):
    """The mean modulus of the error's Fourier coefficients."""

    name = "FreDF"
    source = "Wang et al., ICLR 2025"
    Options = FreDFOptions

    def __init__(self, options: FreDFOptions | None = None) -> None:
        super().__init__(options)
        self.couples_channels = self.options.transform.endswith("D")

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        transform = TRANSFORMS[self.options.transform]
        if self.options.spectrum == "mag":
            distances = (transform(forecast.mT).abs() - transform(label.mT).abs()).abs()
        else:
            distances = transform(forecast.mT - label.mT).abs()
        return (distances if self.options.reduction == "MAE" else distances.square()).mean()
