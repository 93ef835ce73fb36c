"""DLinear: one linear map for the trend of each channel, and one for the remainder.

Zeng, Chen, Zhang and Xu, "Are Transformers Effective for Time Series Forecasting?", AAAI 2023.
Output and input gradient match the implementation published with DistDF.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn

from layers.decomposition import moving_average_matrix
from models import Context, Forecaster, Shape
from models._checks import require_odd


@dataclass(frozen=True)
class Options:
    moving_avg: Annotated[int, "steps in the moving average that gives the trend (odd)"] = 25
    individual: Annotated[bool, "give every channel its own weights"] = False

    def __post_init__(self) -> None:
        require_odd("moving_avg", self.moving_avg)


class TimeMap(nn.Module):
    """The weights of a map from history to horizon, which starts as the history's mean."""

    def __init__(self, shape: Shape, individual: bool) -> None:
        super().__init__()
        outputs = (shape.channels, shape.pred_len) if individual else (shape.pred_len,)
        bound = shape.seq_len**-0.5
        self.weight = nn.Parameter(torch.full((*outputs, shape.seq_len), 1 / shape.seq_len))
        self.bias = nn.Parameter(torch.empty(outputs).uniform_(-bound, bound))


class Model(Forecaster):
    source = "Zeng et al., AAAI 2023"
    average: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.remainder = TimeMap(shape, options.individual)
        self.trend = TimeMap(shape, options.individual)
        self.register_buffer("average", moving_average_matrix(shape.seq_len, options.moving_avg), False)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        weight = self.remainder.weight + (self.trend.weight - self.remainder.weight) @ self.average
        bias = self.remainder.bias + self.trend.bias
        if self.options.individual:
            return (torch.einsum("bcl,ctl->bct", history.mT, weight) + bias).mT
        return nn.functional.linear(history.mT, weight, bias).mT
