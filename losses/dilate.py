"""Le Guen, Thome. Shape and Time Distortion Loss for Training Deep Time Series Forecasting Models.

NeurIPS 2019.
"""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from distdf._checks import Positive, Share

from ._alignment import soft_align
from ._gradient import with_gradient
from ._warping import WarpingObjective, WarpingOptions


@dataclass(frozen=True)
class DILATEOptions(WarpingOptions):
    alpha: Annotated[Share, "weight of the shape term; the temporal term gets 1 - alpha"] = 0.5
    temperature: Annotated[Positive, "smoothing of the minimum over alignments"] = 0.01


class DILATE(WarpingObjective):
    """α · shape + (1 - α) · temporal, as a mean over windows, with the true gradient of both.

    Shape is Soft-DTW. Temporal is the sum of (i - j)² / T² along the alignment, in expectation.
    """

    name = "DILATE"
    source = "Le Guen and Thome, NeurIPS 2019"
    capturable = False  # without Triton, it aligns on the CPU
    Options = DILATEOptions

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        alpha = self.options.alpha
        shape, temporal, gradient = soft_align(forecast, label, self.options.temperature, alpha)
        self.terms.update(shape=shape, temporal=temporal)
        return with_gradient(alpha * shape + (1 - alpha) * temporal, forecast, gradient)
