"""TimeBridge: attention within a channel sees detrended patches; attention across channels sees the drift.

Liu et al., "TimeBridge: Non-Stationarity Matters for Long-term Time Series Forecasting", ICML 2025.
Output and input gradient match the implementation published with DistDF.
Tokens are [batch, channel, patch, feature] throughout.
"""

import copy
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import linear

from distdf._checks import Count, Rate, Whole
from distdf.layers.attention import Attention
from distdf.layers.dropout import Dropout
from distdf.layers.normalization import EPSILON, Scale, moments
from distdf.layers.transformer import EncoderOptions, PostNormBlock
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_encoder

BLANK_MARKS = 4  # the channels of zeros that stand in for the marks of data without a calendar


@dataclass(frozen=True)
class Options(EncoderOptions):
    period: Annotated[Count, "steps in a patch"] = 24
    num_p: Annotated[Whole, "tokens of a channel after resampling (0: as many as patches)"] = 0
    ia_layers: Annotated[Whole, "blocks that attend within a channel"] = 1
    pd_layers: Annotated[Whole, "blocks that resample a channel's tokens"] = 1
    ca_layers: Annotated[Whole, "blocks that attend across channels"] = 0
    stable_len: Annotated[Count, "features in the running mean that detrends a token"] = 6
    dropout: Annotated[Rate, "dropout on tokens"] = 0.1
    attn_dropout: Annotated[Rate, "dropout on attention weights"] = 0.15

    def __post_init__(self) -> None:
        require_encoder(self)
        if self.ia_layers and self.stable_len > self.d_model:
            raise ValueError(f"--stable_len {self.stable_len} must be at most --d_model {self.d_model}.")


class WithinBlock(PostNormBlock):
    """The patches of a channel attend to each other through detrended queries and keys."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.stable_len = options.stable_len
        self.attention = Attention(options.d_model, options.n_heads, options.attn_dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        patches = tokens.flatten(0, 1)
        projections = self.attention.project_apart(self.detrend(patches.detach()), patches, maps_of_first=2)
        attended = self.attention.output(self.attention.attend(*projections))
        return self.finish(tokens + self.drop(attended.view_as(tokens)))

    def detrend(self, tokens: Tensor) -> Tensor:
        """Subtract a trailing mean along the features; the first whole window serves those before its end."""
        windows = tokens.shape[-1] - self.stable_len + 1
        shifts = [tokens[..., start : start + windows] for start in range(self.stable_len)]
        means = sum(shifts[1:], shifts[0]) / self.stable_len
        return tokens - torch.cat([means[..., :1].expand(-1, -1, self.stable_len - 1), means], dim=-1)


class ResampleBlock(PostNormBlock):
    """New tokens, each a learned blend of a channel's old ones, attend to the old ones."""

    def __init__(self, options: Options, old_count: int, new_count: int) -> None:
        super().__init__(options)
        self.pool = nn.Linear(old_count, new_count, bias=False)
        self.refine = nn.Linear(new_count + 1, new_count, bias=False)
        self.attention = Attention(options.d_model, options.n_heads, options.attn_dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        old = tokens.flatten(0, 1)
        blend = self.blend().expand(old.shape[0], -1, -1)
        # Blending commutes with the query map, so that is applied to the old tokens, often far fewer.
        sizes = [old.shape[-1], 2 * old.shape[-1]]
        weights, biases = self.attention.project.weight.split(sizes), self.attention.project.bias.split(sizes)
        queries = torch.baddbmm(biases[0], blend, linear(old, weights[0]))
        attended = self.attention.output(self.attention.attend(queries, linear(old, weights[1], biases[1])))
        return self.finish(attended + self.drop(blend @ old)).unflatten(0, tokens.shape[:2])

    def blend(self) -> Tensor:
        """Pooling and its refinement, which also sees the old tokens' mean, as one [new, old] matrix."""
        pool = self.pool.weight
        return pool + self.refine.weight @ torch.cat([pool, torch.full_like(pool[:1], 1 / pool.shape[1])])


class AcrossBlock(PostNormBlock):
    """Channels are laid on a square grid, and attend along its rows and then along its columns."""

    def __init__(self, options: Options, keep: int) -> None:
        super().__init__(options)
        self.keep = keep  # the leading channels that later blocks need
        self.row_attention = Attention(options.d_model, options.n_heads, options.attn_dropout)
        self.column_attention = copy.deepcopy(self.row_attention)

    def forward(self, tokens: Tensor) -> Tensor:
        side = math.ceil(math.sqrt(tokens.shape[1]))
        blanks = side**2 - tokens.shape[1]
        cells = nn.functional.pad(tokens, (0, 0, 0, 0, 0, blanks)) if blanks else tokens
        grid = self.row_attention(rearrange(cells, "b (row column) n d -> (b row) column n d", row=side))
        grid = rearrange(grid, "(b row) column n d -> b row column n d", row=side)
        cells = rearrange(grid + self.column_attention(grid), "b row column n d -> b (row column) n d")
        cells = tokens + self.drop(cells[:, : tokens.shape[1]] if blanks else cells)
        return self.finish(cells[:, : self.keep])


class Model(Forecaster):
    source = "Liu et al., ICML 2025"
    mixes_channels = True  # both only with --ca_layers, which the published settings for many channels have
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.mixes_channels = self.uses_marks = options.ca_layers > 0
        self.patches = count_patches(options.period, shape.seq_len)
        counts = [self.patches] + [options.num_p or self.patches] * options.pd_layers
        kept = [shape.channels + (shape.marks or BLANK_MARKS)] * (options.ca_layers - 1) + [shape.channels]
        self.embed = nn.Linear(shape.seq_len // self.patches, options.d_model, bias=False)
        self.drop = Dropout(options.dropout)
        self.within = nn.Sequential(*(WithinBlock(options) for _ in range(options.ia_layers)))
        self.resample = nn.Sequential(*(ResampleBlock(options, *pair) for pair in pairwise(counts)))
        self.across = nn.Sequential(*(AcrossBlock(options, keep) for keep in kept[: options.ca_layers]))
        self.head = nn.Linear(counts[-1] * options.d_model, shape.pred_len, bias=False)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        mean, variance = moments(history.mT.detach(), unbiased=True)
        scale = Scale(mean, variance.sqrt())
        series = (history.mT - scale.level) / (scale.spread + EPSILON)
        if self.uses_marks:
            series = self.append_marks(series, context.history_marks)
        tokens = self.drop(self.embed(rearrange(series, "b c (n p) -> b c n p", n=self.patches)))
        tokens = self.across(self.resample(self.within(tokens)))
        return scale.restore(self.head(rearrange(tokens, "b c n d -> b c (n d)"))).mT

    def append_marks(self, series: Tensor, marks: Tensor) -> Tensor:
        if self.shape.marks:
            return torch.cat([series, marks.mT], dim=1)
        return nn.functional.pad(series, (0, 0, 0, BLANK_MARKS))


def count_patches(period: int, seq_len: int) -> int:
    if seq_len % period:
        nearest = min(
            (size for size in range(1, seq_len + 1) if seq_len % size == 0),
            key=lambda size: abs(size - period),
        )
        raise ValueError(
            f"TimeBridge cuts the history into whole patches, so --period {period} must divide "
            f"--seq_len {seq_len}. The nearest that does is --period {nearest}."
        )
    return seq_len // period
