"""Cuturi, Blondel. Soft-DTW: a Differentiable Loss Function for Time-Series. ICML 2017.

The divergence is from Blondel, Mensch, Vert. Differentiable Divergences Between Time Series. AISTATS 2021.
"""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from ._alignment import soft_align
from ._gradient import with_gradient
from ._warping import WarpingObjective, WarpingOptions


@dataclass(frozen=True)
class SoftDTWOptions(WarpingOptions):
    divergence: Annotated[bool, "subtract the self-alignment costs, so that a perfect forecast scores 0"] = (
        False
    )


class SoftDTW(WarpingObjective):
    """-τ log Σ exp(-cost of the path / τ) over monotone alignments, as a mean over windows.

    A path's cost sums ‖label[i] - forecast[j]‖² over its cells: the channels share one alignment. The value
    is of the order of horizon x channels x MSE, and can be negative.
    """

    name = "Soft-DTW"
    source = "Cuturi and Blondel, ICML 2017"
    capturable = False  # without Triton, it aligns on the CPU
    Options = SoftDTWOptions

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        temperature = self.options.temperature
        value, _, gradient = soft_align(forecast, label, temperature)
        if self.options.divergence:
            own = soft_align(forecast, forecast, temperature)
            value = value - (own.shape + soft_align(label, label, temperature).shape) / 2
            gradient -= own.gradient  # the forecast is on both sides, which cancels the half
        return with_gradient(value, forecast, gradient)
