"""OLMA: One Loss for More Accurate Time Series Forecasting. arXiv 2505.11567."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn

from distdf._checks import NonNegative

from ._objective import Objective
from ._options import ObjectiveOptions


@dataclass(frozen=True)
class OLMAOptions(ObjectiveOptions):
    weight_c: Annotated[NonNegative, "weight of the Fourier transform along channels"] = 0.34
    weight_t: Annotated[NonNegative, "weight of the Fourier transform along time"] = 0.33
    weight_w: Annotated[NonNegative, "weight of the Haar wavelet transform along time"] = 0.33

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(
            "weight_w", self.weight_c + self.weight_t + self.weight_w > 0, "above 0 if the others are 0"
        )


class OLMA(Objective):
    """The mean modulus of the error in three bases: Fourier's along channels and along time, and Haar's.

    The Fourier transforms are one-sided and not normalised.
    """

    name = "OLMA"
    source = "arXiv 2505.11567, 2025"
    Options = OLMAOptions

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        options, error = self.options, forecast.mT - label.mT
        channel, time, wavelet = (
            coefficients.abs().mean()
            for coefficients in (torch.fft.rfft(error, dim=1), torch.fft.rfft(error), _haar(error))
        )
        self.terms.update(channel=channel.detach(), time=time.detach(), wavelet=wavelet.detach())
        return options.weight_c * channel + options.weight_t * time + options.weight_w * wavelet


def _haar(rows: Tensor) -> Tensor:
    """One level along the last axis. An odd length gains a zero."""
    first, second = nn.functional.pad(rows, (0, rows.shape[2] % 2)).unflatten(2, (-1, 2)).unbind(3)
    return torch.stack([first + second, first - second]) * 0.5**0.5
