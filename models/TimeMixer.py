"""TimeMixer: across time scales, seasons pass from fine to coarse and trends from coarse to fine.

Wang et al., "TimeMixer: Decomposable Multiscale Mixing for Time Series Forecasting", ICLR 2024.
Output and input gradient match the implementation published with DistDF.
Tokens are [time, sequence, feature]; a sequence is one channel of a window, or a whole window.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Literal, cast

import torch
from einops import rearrange, reduce, repeat
from torch import Tensor, nn
from torch.nn.functional import linear

from distdf._checks import Checked, Count, Rate
from distdf.layers.decomposition import MovingAverage
from distdf.layers.embedding import StepEmbedding
from distdf.layers.linear import TimeLinear
from distdf.layers.normalization import ChannelAffine, measure
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_odd


@dataclass(frozen=True)
class Options(Checked):
    d_model: Annotated[Count, "token width"] = 512
    d_ff: Annotated[Count, "hidden width of the perceptron on features"] = 2048
    e_layers: Annotated[Count, "blocks"] = 2
    down_sampling_layers: Annotated[Count, "coarser scales"] = 3
    down_sampling_window: Annotated[Count, "steps that are pooled into one of the next scale"] = 2
    down_sampling_method: Annotated[Literal["avg", "max"], "how steps are pooled"] = "avg"
    channel_independence: Annotated[bool, "treat each channel as a sequence of its own"] = True
    moving_avg: Annotated[int, "steps in the moving average that gives the trend (odd)"] = 25
    use_norm: Annotated[bool, "normalise each window"] = True
    dropout: Annotated[Rate, "dropout on the embedding"] = 0.1
    own_marks: Annotated[bool, "train each channel on its own window's marks, unlike the published code"] = (
        False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_odd("moving_avg", self.moving_avg)


class Perceptron(nn.Module):
    def __init__(self, kind: type[nn.Linear], inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first = kind(inputs, hidden)
        self.second = kind(hidden, outputs)

    def forward(self, values: Tensor) -> Tensor:
        return self.second(nn.functional.gelu(self.first(values)))


class Block(nn.Module):
    def __init__(self, options: Options, lengths: list[int]) -> None:
        super().__init__()
        self.independent = options.channel_independence
        self.averages = nn.ModuleList(MovingAverage(length, options.moving_avg) for length in lengths)
        neighbours = list(pairwise(lengths))
        self.season = nn.ModuleList(
            Perceptron(TimeLinear, fine, coarse, coarse) for fine, coarse in neighbours
        )
        self.trend = nn.ModuleList(Perceptron(TimeLinear, coarse, fine, fine) for fine, coarse in neighbours)
        self.feature = Perceptron(nn.Linear, options.d_model, options.d_ff, options.d_model)

    def forward(self, scales: list[Tensor]) -> list[Tensor]:
        trends = [average(tokens) for average, tokens in zip(self.averages, scales, strict=True)]
        seasons = [tokens - trend for tokens, trend in zip(scales, trends, strict=True)]
        if not self.independent:
            trends, seasons = list(map(self.feature, trends)), list(map(self.feature, seasons))
        for fine, coarsen in enumerate(self.season):
            seasons[fine + 1] = seasons[fine + 1] + coarsen(seasons[fine])
        for fine, refine in reversed(list(enumerate(self.trend))):
            trends[fine] = trends[fine] + refine(trends[fine + 1])
        mixed = [season + trend for season, trend in zip(seasons, trends, strict=True)]
        if not self.independent:
            return mixed
        return [tokens + self.feature(update) for tokens, update in zip(scales, mixed, strict=True)]


class Model(Forecaster):
    source = "Wang et al., ICLR 2024"
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.mixes_channels = not options.channel_independence
        lengths = scale_lengths(options, shape.seq_len)
        self.inputs = shape.channels if self.mixes_channels else 1
        self.affines = nn.ModuleList(ChannelAffine(shape.channels) for _ in lengths if options.use_norm)
        self.embed = StepEmbedding(self.inputs, shape.marks, options.d_model, options.dropout)
        self.blocks = nn.Sequential(*(Block(options, lengths) for _ in range(options.e_layers)))
        self.predict = nn.ModuleList(nn.Linear(length, shape.pred_len) for length in lengths)
        self.head = nn.Linear(options.d_model, self.inputs)
        if self.mixes_channels:  # the trend of the input then goes round the blocks
            self.averages = nn.ModuleList(MovingAverage(length, options.moving_avg) for length in lengths)
            self.carry = nn.ModuleList(TimeLinear(length, length) for length in lengths)
            self.regress = nn.ModuleList(TimeLinear(length, shape.pred_len) for length in lengths)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        marks = self.marks_of_sequences(context.history_marks)
        tokens, carried = [], []
        for level, series in enumerate(self.pool(history.mT)):
            if self.options.use_norm:
                series = self.affines[level](measure(series.detach()).normalize(series))
            steps = rearrange(series, "b (c i) t -> t (b c) i", i=self.inputs)
            if self.mixes_channels:
                trend = self.averages[level](steps)
                carried.append(self.regress[level](self.carry[level](trend)))
                steps = steps - trend
            tokens.append(self.embed(steps, marks[:: self.options.down_sampling_window**level][: len(steps)]))
        steps = sum(carried, self.add_forecasts(self.blocks(tokens)))
        forecast = steps.flatten(1).T.unflatten(0, (-1, self.shape.channels))
        if self.options.use_norm:
            forecast = measure(history.mT.detach()).restore(
                cast(ChannelAffine, self.affines[0]).undo(forecast)
            )
        return forecast.mT

    def pool(self, series: Tensor) -> list[Tensor]:
        window = self.options.down_sampling_window
        method = "mean" if self.options.down_sampling_method == "avg" else "max"
        scales = [series]
        for _ in range(self.options.down_sampling_layers):
            whole = scales[-1][..., : scales[-1].shape[-1] // window * window]
            scales.append(reduce(whole, "b c (t w) -> b c t", method, w=window))
        return scales

    def marks_of_sequences(self, marks: Tensor) -> Tensor:
        """The published code deals marks out in the wrong order: most channels get another window's."""
        order = "(c b)" if self.training and not self.options.own_marks else "(b c)"
        return repeat(marks, f"b t m -> t {order} m", c=self.shape.channels // self.inputs)

    def add_forecasts(self, scales: list[Tensor]) -> Tensor:
        """The sum of head(predict(tokens)) over the scales. The head goes first, as it narrows the tokens."""
        narrowed = torch.cat([linear(tokens, self.head.weight) for tokens in scales])
        weight = torch.cat([predict.get_parameter("weight") for predict in self.predict], dim=1)
        shift = torch.stack([predict.get_parameter("bias") for predict in self.predict]).sum(dim=0)
        bias = shift[:, None, None] * self.head.weight.sum(dim=1) + len(scales) * self.head.bias
        return (weight @ narrowed.flatten(1)).unflatten(1, narrowed.shape[1:]) + bias


def scale_lengths(options: Options, seq_len: int) -> list[int]:
    window, layers = options.down_sampling_window, options.down_sampling_layers
    if seq_len < window**layers:
        raise ValueError(
            f"--down_sampling_layers {layers} with --down_sampling_window {window} needs a --seq_len of "
            f"at least {window**layers}, not {seq_len}. Use fewer layers or a longer history."
        )
    return [seq_len // window**level for level in range(layers + 1)]
