"""Chronos: any member of the pretrained family, one channel at a time. By default it is Chronos-Bolt.

Ansari et al., "Chronos: Learning the Language of Time Series", TMLR 2024. The networks are the makers', from
chronos-forecasting, and the tests hold their forecasts to their pipelines'.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from torch import Tensor

from distdf.models import Context, Shape
from distdf.models._chronos import Family, FamilyOptions
from distdf.models._pretrained import WEIGHTS_HELP


@dataclass(frozen=True)
class Options(FamilyOptions):
    weights: Annotated[str, WEIGHTS_HELP] = "amazon/chronos-bolt-base"
    point: Annotated[
        Literal["median", "mean"], "the point forecast; Time-Series-Library takes the mean of the quantiles"
    ] = "median"


class Model(Family):
    source = "Ansari et al., TMLR 2024; pretrained"

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.size_batches(len(shape.targets) or shape.channels)

    def quantiles(self, history: Tensor, context: Context) -> Tensor:
        quantiles = self.each_channel(self.network, history)
        # Either way, the point forecast is what it was before the quantiles were put in order.
        return quantiles.sort().values if self.options.point == "mean" else self.uncrossed(quantiles)

    def point_of(self, quantiles: Tensor) -> Tensor:
        return quantiles.mean(dim=-1) if self.options.point == "mean" else super().point_of(quantiles)
