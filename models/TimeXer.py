"""TimeXer: a target's patches attend to each other and to a global token, which consults the other series.

Wang et al., "TimeXer: Empowering Transformers for Time Series Forecasting with Exogenous Variables",
NeurIPS 2024. Output and input gradient match Time-Series-Library's, in both of its forms.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from einops import rearrange
from torch import Tensor, nn

from distdf._checks import Count
from distdf.layers.attention import Attention
from distdf.layers.dropout import Dropout
from distdf.layers.embedding import position_code
from distdf.layers.normalization import Scale, measure
from distdf.layers.transformer import PostNormBlock
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_multiple
from distdf.models._transformers import StackOptions

PUBLISHED_PATCH = 16


@dataclass(frozen=True)
class Options(StackOptions):
    patch_len: Annotated[Count | None, "steps in a patch (default: seq_len's largest divisor up to 16)"] = (
        None
    )
    use_norm: Annotated[bool, "normalise each window"] = True


class Block(PostNormBlock):
    def __init__(self, options: Options, has_helpers: bool) -> None:
        super().__init__(options)
        self.attention = Attention(options.d_model, options.n_heads, options.dropout)
        self.cross = Attention(options.d_model, options.n_heads, options.dropout) if has_helpers else None
        self.cross_norm = nn.LayerNorm(options.d_model)

    def forward(self, tokens: Tensor, helpers: Tensor | None) -> Tensor:
        """`tokens` is [batch, target, token, feature], the global token last."""
        attended = self.attention(tokens.flatten(0, 1)).view_as(tokens)
        tokens = self.attention_norm(tokens + self.drop(attended))
        patches, summary = tokens.split([tokens.shape[2] - 1, 1], dim=2)
        if self.cross is not None:
            summary = summary + self.drop(self.cross(helpers, queries=summary[:, :, 0]))[:, :, None]
        tokens = torch.cat([patches, self.cross_norm(summary)], dim=2)
        return self.feed_forward_norm(tokens + self.feed_forward(tokens))


class Model(Forecaster):
    """With one target, the other channels help it. Otherwise every channel is a target and a helper."""

    source = "Wang et al., NeurIPS 2024"
    mixes_channels = True
    uses_marks = True
    position_table: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.patch_len = options.patch_len or max(
            steps for steps in range(1, PUBLISHED_PATCH + 1) if shape.seq_len % steps == 0
        )
        require_multiple("seq_len", shape.seq_len, "patch_len", self.patch_len)
        self.target = shape.targets[0] if len(shape.targets) == 1 else None
        has_helpers = self.target is None or shape.channels + shape.marks > 1
        width, patches = options.d_model, shape.seq_len // self.patch_len
        self.patch_embed = nn.Linear(self.patch_len, width, bias=False)
        self.register_buffer("position_table", position_code(patches, width), False)
        self.global_token = nn.Parameter(torch.randn(shape.channels if self.target is None else 1, width))
        self.series_embed = nn.Linear(shape.seq_len, width) if has_helpers else None
        self.drop = Dropout(options.dropout)
        self.blocks = nn.ModuleList(Block(options, has_helpers) for _ in range(options.e_layers))
        self.final_norm = nn.LayerNorm(width)
        self.head = nn.Linear((patches + 1) * width, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure(history.mT, self.options.use_norm)
        targets = others = scale.normalize(history.mT)
        if self.target is not None:
            own = slice(self.target, self.target + 1)
            targets, others = others[:, own], torch.cat([others[:, : own.start], others[:, own.stop :]], 1)
            scale = Scale(scale.level[:, own], scale.spread[:, own]) if self.options.use_norm else scale
        tokens, helpers = self.embed_targets(targets), self.embed_helpers(others, context.history_marks)
        for block in self.blocks:
            tokens = block(tokens, helpers)
        forecast = self.drop(self.head(rearrange(self.final_norm(tokens), "b c n d -> b c (n d)")))
        # A single target's forecast stands in for the channels that are not scored.
        return scale.restore(forecast).expand(-1, self.shape.channels, -1).mT

    def embed_targets(self, series: Tensor) -> Tensor:
        patches = self.patch_embed(rearrange(series, "b c (n p) -> b c n p", p=self.patch_len))
        summary = self.global_token[:, None].expand(series.shape[0], -1, -1, -1)
        return self.drop(torch.cat([patches + self.position_table, summary], dim=2))

    def embed_helpers(self, series: Tensor, marks: Tensor) -> Tensor | None:
        if self.series_embed is None:
            return None
        return self.drop(self.series_embed(torch.cat([series, marks.mT], dim=1)))
