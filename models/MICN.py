"""MICN: at two scales, the seasonal part is compressed, mixed by a full-length convolution and expanded.

Wang et al., "MICN: Multi-scale Local and Global Context Modeling for Long-term Series Forecasting",
ICLR 2023. This is Time-Series-Library's form. Output and input gradient match the implementation published
with DistDF. Tokens are [time, batch, feature] throughout.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import linear, pad

from distdf._checks import Checked, Count, Rate
from distdf.layers.decomposition import MovingAverage
from distdf.layers.dropout import Dropout
from distdf.layers.embedding import StepEmbedding
from distdf.layers.linear import TimeLinear
from distdf.models import Context, Forecaster, Shape

SCALES = (12, 16)
BRANCH_DROPOUT = 0.05


@dataclass(frozen=True)
class Options(Checked):
    d_model: Annotated[Count, "token width"] = 512
    d_layers: Annotated[Count, "layers"] = 1
    dropout: Annotated[Rate, "dropout on the embedding"] = 0.1


class Taps(nn.Module):
    """The weight and bias of a convolution that is computed as matrix products."""

    def __init__(self, sizes: tuple[int, ...], fan_in: int) -> None:
        super().__init__()
        bound = fan_in**-0.5
        self.weight = nn.Parameter(torch.empty(sizes).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(sizes[-1]).uniform_(-bound, bound))


class Branch(nn.Module):
    """One scale. The strides equal the kernel widths, so going down or up is one matrix product."""

    def __init__(self, width: int, length: int, scale: int) -> None:
        super().__init__()
        self.scale = scale
        self.positions = math.ceil(length / scale)
        self.average = MovingAverage(length, scale + 1)
        self.down = nn.Linear(scale * width, width)
        self.causal = Taps((self.positions, width, width), fan_in=(length // scale + 1) * width)
        self.up = Taps((scale * width, width), fan_in=scale * width)
        self.drop = Dropout(BRANCH_DROPOUT)

    def forward(self, tokens: Tensor, norm: nn.Module, start: int) -> Tensor:
        """The result for the steps from `start` on."""
        length, scale = tokens.shape[0], self.scale
        seasonal = tokens - self.average(tokens)
        centred = pad(seasonal, (0, 0, 0, 0, scale // 2, scale))[: self.positions * scale]
        local = self.drop(self.down(rearrange(centred, "(n k) b d -> n b (k d)", k=scale)).tanh())
        coarse = norm(local + self.drop(self.look_back(local).tanh()))
        fine = rearrange(linear(coarse[start // scale :], self.up.weight), "n b (k d) -> (n k) b d", k=scale)
        fine = fine.narrow(0, start % scale, length - start) + self.up.bias
        return norm(self.drop(fine.tanh()) + seasonal[start:])

    def look_back(self, local: Tensor) -> Tensor:
        """The causal convolution, lag by lag, which skips the half of its products that meet padding."""
        *nearer, farthest = self.causal.weight.unbind()
        total = linear(local[:1], farthest)
        for weight in reversed(nearer):
            total = linear(local[: total.shape[0] + 1], weight) + pad(total, (0, 0, 0, 0, 1, 0))
        return total + self.causal.bias


class Layer(nn.Module):
    def __init__(self, width: int, length: int, start: int) -> None:
        super().__init__()
        self.start = start  # the first step that later layers need
        self.branches = nn.ModuleDict({str(scale): Branch(width, length, scale) for scale in SCALES})
        self.merge = nn.Linear(len(SCALES) * width, width)
        self.widen = nn.Linear(width, 4 * width)
        self.narrow = nn.Linear(4 * width, width)
        self.branch_norm, self.pre_norm, self.post_norm = (nn.LayerNorm(width) for _ in range(3))

    def forward(self, tokens: Tensor) -> Tensor:
        scales = [branch(tokens, self.branch_norm, self.start) for branch in self.branches.values()]
        merged = self.merge(torch.cat(scales, dim=-1))
        # The published feed-forward has no activation, so its two maps are one.
        weight, bias = self.narrow.weight @ self.widen.weight, self.narrow(self.widen.bias)
        return self.post_norm(merged + linear(self.pre_norm(merged), weight, bias))


class Model(Forecaster):
    source = "Wang et al., ICLR 2023"
    mixes_channels = True
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        length = shape.seq_len + shape.pred_len
        self.average = MovingAverage(shape.seq_len, *(scale + 1 for scale in SCALES))
        self.embed = StepEmbedding(shape.channels, shape.marks, options.d_model, options.dropout, length)
        starts = [0] * (options.d_layers - 1) + [shape.seq_len]
        self.layers = nn.Sequential(*(Layer(options.d_model, length, start) for start in starts))
        self.head = nn.Linear(options.d_model, shape.channels)
        self.trend = TimeLinear(shape.seq_len, shape.pred_len)
        nn.init.constant_(self.trend.weight, 1 / shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        steps = rearrange(history, "b t c -> t b c")
        marks = rearrange(torch.cat([context.history_marks, context.horizon_marks], dim=1), "b t m -> t b m")
        trend = self.average(steps)
        seasonal = pad(steps - trend, (0, 0, 0, 0, 0, self.shape.pred_len))
        forecast = self.head(self.layers(self.embed(seasonal, marks))) + self.trend(trend)
        return rearrange(forecast, "t b c -> b t c")
