"""SparseVQ: attention over patches, without norms or feed-forward maps, after a vector quantiser.

The point forecaster of Li et al., "Diffusion-based Decoupled Deterministic and Uncertain Framework for
Probabilistic Multivariate Time Series Forecasting" (D3U), ICLR 2025, at that paper's published flags.
It is written from a description of D3U's code, and has not been compared with that code's outputs.
"""

from dataclasses import dataclass
from typing import Annotated, cast

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import linear

from distdf._checks import Checked, Count, Rate
from distdf.layers.attention import Attention
from distdf.layers.dropout import Dropout
from distdf.layers.embedding import count_patches, cut_patches
from distdf.layers.normalization import full_precision, measure
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_multiple

CODES = 256
LEARNED_SHARE = 0.1
MEASURED_STEPS = 96
SIMILARITY_WEIGHT = 0.8
PENALTY_WEIGHT = 0.2


@dataclass(frozen=True)
class Options(Checked):
    d_model: Annotated[Count, "token width"] = 512
    n_heads: Annotated[Count, "attention heads"] = 8
    e_layers: Annotated[Count, "layers"] = 2
    dropout: Annotated[Rate, "rate of every dropout"] = 0.2
    patch_len: Annotated[Count, "steps in a patch"] = 16
    stride: Annotated[Count, "steps from one patch to the next"] = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        require_multiple("d_model", self.d_model, "n_heads", self.n_heads)


class Quantizer(nn.Module):
    """Moves each token by an offset that belongs to its nearest code. Only `penalty` trains it."""

    pattern: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        bound = (6 / (CODES * width)) ** 0.5
        self.codes = nn.Parameter(torch.empty(CODES, width).uniform_(-bound, bound))
        self.sparse = nn.Linear(width, width)
        self.register_buffer(
            "pattern", torch.randperm(width**2).view(width, width) < LEARNED_SHARE * width**2
        )
        self.chosen: Tensor | None = None  # the codes of the last training call

    def forward(self, tokens: Tensor) -> Tensor:
        with torch.no_grad():
            nearest = linear(tokens, self.codes, -self.codes.square().sum(dim=1) / 2).argmax(dim=-1)
            offsets = nn.functional.embedding(nearest, self.offsets())
        if self.training:
            self.chosen = nearest.flatten()
        return tokens + offsets

    def offsets(self) -> Tensor:
        return self.codes + linear(self.codes, self.sparse.weight * self.pattern, self.sparse.bias)

    def penalty(self, chosen: Tensor) -> Tensor:
        """The mean square of the chosen offsets, plus that of the cosines between different codes."""
        directions = nn.functional.normalize(self.codes, dim=1)
        similarity = full_precision(directions @ directions.T).square().mean() - 1 / CODES
        return self.offsets().square().mean(dim=1).gather(0, chosen).mean() + SIMILARITY_WEIGHT * similarity


class Layer(nn.Module):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.quantizer = Quantizer(options.d_model)
        self.attention = Attention(options.d_model, options.n_heads)
        self.drop = Dropout(1 - (1 - options.dropout) ** 2)  # the published two dropouts in a row, as one

    def forward(self, tokens: Tensor) -> Tensor:
        return tokens + self.drop(self.attention(self.quantizer(tokens)))


class Model(Forecaster):
    source = "Li et al. (D3U), ICLR 2025"

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        patches = count_patches(shape.seq_len, options.patch_len, options.stride)
        self.embed = nn.Linear(options.patch_len, options.d_model)
        self.position_table = nn.Parameter(torch.empty(patches, options.d_model).uniform_(-0.02, 0.02))
        self.drop = Dropout(options.dropout)
        layers = [Layer(options) for _ in range(options.e_layers)]
        for layer in layers[:-1]:  # only the last quantiser is penalised, so no gradient reaches these
            layer.quantizer.requires_grad_(False)
        self.layers = nn.Sequential(*layers)
        self.head = nn.Linear(patches * options.d_model, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return self.encode(history, context)[0]

    def encode(self, history: Tensor, context: Context) -> tuple[Tensor, Tensor]:
        scale = measure(history.mT[..., -MEASURED_STEPS:].detach())
        patches = cut_patches(scale.normalize(history.mT), self.options.patch_len, self.options.stride)
        tokens = self.drop(self.embed(rearrange(patches, "b c n p -> (b c) n p")) + self.position_table)
        features = rearrange(self.layers(tokens), "(b c) n d -> b c (n d)", c=self.shape.channels)
        return scale.restore(self.head(features)).mT, features

    def penalty(self) -> Tensor | None:
        quantizer = cast(Layer, self.layers[-1]).quantizer
        if not self.training or quantizer.chosen is None:
            return None
        return PENALTY_WEIGHT * quantizer.penalty(quantizer.chosen)
