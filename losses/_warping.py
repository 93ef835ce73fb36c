"""What Soft-DTW and DILATE share: a term that is a sum over steps and channels, where MSE is a mean."""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from distdf._checks import Positive, Share

from ._objective import Objective
from ._options import ObjectiveOptions

BalancedGamma = Annotated[
    Share | None, "weight of the term; MSE gets 1 - gamma (unset: 1 / (1 + horizon x channels), a balance)"
]


@dataclass(frozen=True)
class WarpingOptions(ObjectiveOptions):
    # Alone, these terms do not mind a forecast that is early or late, and lose to repeating the last season.
    gamma: BalancedGamma = None  # type: ignore[assignment]
    temperature: Annotated[Positive, "smoothing of the minimum over alignments"] = 0.1


class WarpingObjective(Objective):
    def gamma_for(self, label: Tensor) -> float:
        gamma = self.options.gamma
        return 1 / (1 + label.shape[1] * label.shape[2]) if gamma is None else gamma
