"""Autoformer: attention gives way to a blend of delayed copies, and every sum has its trend split off.

Wu et al., "Autoformer: Decomposition Transformers with Auto-Correlation for Long-Term Series Forecasting",
NeurIPS 2021. Output and input gradient match Time-Series-Library's.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from distdf._checks import Count
from distdf.layers.circulant import circulant
from distdf.layers.decomposition import MovingAverage
from distdf.layers.dropout import Dropout
from distdf.layers.encoder_decoder import AttentionMaps, SequenceEmbedding, decoder_inputs, label_length
from distdf.layers.normalization import full_precision
from distdf.layers.transformer import FeedForward
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_odd
from distdf.models._transformers import EncoderDecoderOptions


@dataclass(frozen=True)
class Options(EncoderDecoderOptions):
    n_heads: Annotated[Count, "changes nothing: all heads share their delays"] = 8
    moving_avg: Annotated[int, "steps in the moving average that gives the trend (odd)"] = 25
    factor: Annotated[Count, "n steps are blended from factor times ln n delays"] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_odd("moving_avg", self.moving_avg)


class Trend(MovingAverage):
    """The moving average of [batch, time, feature]."""

    def forward(self, tokens: Tensor) -> Tensor:
        return torch.bmm(self.matrix.expand(tokens.shape[0], -1, -1), tokens)


class AutoCorrelation(AttentionMaps):
    """Blends the values at the delays where queries and keys correlate best. A training batch shares them."""

    def __init__(self, options: Options, steps: int) -> None:
        super().__init__(options.d_model, heads=1)
        self.delays = int(options.factor * math.log(steps))
        if not 1 <= self.delays <= steps:
            raise ValueError(
                f"--factor {options.factor} asks for {self.delays} of the {steps} delays in --seq_len, or in "
                "--label_len plus --pred_len. Change the factor or lengthen these."
            )

    def blend(self, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        batch, steps, width = query.shape
        key, value = (pad(part[:, :steps], (0, 0, 0, max(0, steps - part.shape[1]))) for part in (key, value))
        places = torch.arange(steps, device=query.device)
        delayed = ((places[:, None] + places) % steps).expand(batch, -1, -1)
        correlation = full_precision(key @ query.mT).gather(2, delayed).sum(dim=1) / width  # [batch, delay]
        ranking = correlation.mean(dim=0, keepdim=True) if self.training else correlation
        chosen = ranking.topk(self.delays, dim=1).indices.expand(batch, -1)
        weights = torch.zeros_like(correlation).scatter(
            1, chosen, correlation.gather(1, chosen).softmax(dim=1)
        )
        return circulant(weights) @ value


class Block(nn.Module):
    def __init__(self, options: Options, steps: int) -> None:
        super().__init__()
        width, hidden = options.d_model, options.d_ff or 4 * options.d_model
        self.attention = AutoCorrelation(options, steps)
        self.feed_forward = FeedForward(width, hidden, options.dropout, options.activation, bias=False)
        self.average = Trend(steps, options.moving_avg)
        self.drop = Dropout(options.dropout)

    def split(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """The seasonal part and the trend."""
        trend = self.average(tokens)
        return tokens - trend, trend


class EncoderBlock(Block):
    def forward(self, tokens: Tensor) -> Tensor:
        tokens, _ = self.split(tokens + self.drop(self.attention(tokens)))
        return self.split(tokens + self.feed_forward(tokens))[0]


class DecoderBlock(Block):
    def __init__(self, options: Options, steps: int, channels: int) -> None:
        super().__init__(options, steps)
        self.cross = AutoCorrelation(options, steps)
        self.trend = nn.Linear(3 * options.d_model, channels, bias=False)

    def forward(self, tokens: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The tokens, and what their trends add to the forecast."""
        tokens, first = self.split(tokens + self.drop(self.attention(tokens)))
        tokens, second = self.split(tokens + self.drop(self.cross(memory, queries=tokens)))
        tokens, third = self.split(tokens + self.feed_forward(tokens))
        trend = first + second + third
        return tokens, self.trend(torch.cat([trend.roll(1, dims=1), trend, trend.roll(-1, dims=1)], dim=2))


class CentredNorm(nn.LayerNorm):
    """A layer norm, less its mean over time, which would cancel a shift."""

    def __init__(self, width: int) -> None:
        super().__init__(width, bias=False)

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = super().forward(tokens)
        return tokens - tokens.mean(dim=1, keepdim=True)


class Model(Forecaster):
    source = "Wu et al., NeurIPS 2021"
    mixes_channels = True
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.label_len = label_length(options.label_len, shape.seq_len)
        embedding = shape.channels, shape.marks, options.d_model, options.dropout
        decoded = self.label_len + shape.pred_len
        self.average = Trend(shape.seq_len, options.moving_avg)
        self.encoder_embed = SequenceEmbedding(*embedding)
        self.encoder = nn.Sequential(*(EncoderBlock(options, shape.seq_len) for _ in range(options.e_layers)))
        self.encoder_norm = CentredNorm(options.d_model)
        self.decoder_embed = SequenceEmbedding(*embedding)
        self.decoder = nn.ModuleList(
            DecoderBlock(options, decoded, shape.channels) for _ in range(options.d_layers)
        )
        self.decoder_norm = CentredNorm(options.d_model)
        self.head = nn.Linear(options.d_model, shape.channels)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        memory = self.encoder_norm(self.encoder(self.encoder_embed(history, context.history_marks)))
        seasonal = history - self.average(history)
        steps, marks = decoder_inputs(seasonal, context.history_marks, context.horizon_marks, self.label_len)
        tokens = self.decoder_embed(steps, marks)
        trend = history.mean(dim=1, keepdim=True)
        for block in self.decoder:
            tokens, more_trend = block(tokens, memory)
            trend = trend + more_trend[:, self.label_len :]
        return trend + self.head(self.decoder_norm(tokens)[:, self.label_len :])
