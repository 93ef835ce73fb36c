"""DLinear: one linear map for the trend of each channel, and one for the remainder.

Zeng, Chen, Zhang and Xu, "Are Transformers Effective for Time Series Forecasting?", AAAI 2023.
Output and input gradient match the implementation published with DistDF.
"""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor, nn
from torch.nn.functional import linear

from distdf.layers.decomposition import moving_average_matrix
from distdf.layers.linear import ChannelLinear
from distdf.layers.normalization import measure
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_odd


@dataclass(frozen=True)
class Options:
    moving_avg: Annotated[int, "steps in the moving average that gives the trend (odd)"] = 25
    individual: Annotated[bool, "give every channel its own weights"] = False
    follow_level: Annotated[bool, "normalise each window, so that the forecast follows its level"] = False

    def __post_init__(self) -> None:
        require_odd("moving_avg", self.moving_avg)


def mean_of_history(shape: Shape, individual: bool) -> nn.Linear | ChannelLinear:
    sizes = shape.seq_len, shape.pred_len
    time_map = ChannelLinear(shape.channels, *sizes) if individual else nn.Linear(*sizes)
    nn.init.constant_(time_map.weight, 1 / shape.seq_len)
    return time_map


class Model(Forecaster):
    source = "Zeng et al., AAAI 2023"
    average: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.remainder = mean_of_history(shape, options.individual)
        self.trend = mean_of_history(shape, options.individual)
        self.register_buffer("average", moving_average_matrix(shape.seq_len, options.moving_avg), False)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        if not self.options.follow_level:
            return self.extend(history.mT).mT
        scale = measure(history.mT)
        return scale.restore(self.extend(scale.normalize(history.mT))).mT

    def extend(self, series: Tensor) -> Tensor:
        if self.options.individual:
            trend = linear(series, self.average)
            return self.remainder(series - trend) + self.trend(trend)
        # Shared weights absorb the average, which leaves one product with the data.
        weight = self.remainder.weight.addmm(self.trend.weight - self.remainder.weight, self.average)
        return linear(series, weight, self.remainder.bias + self.trend.bias)
