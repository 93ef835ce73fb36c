"""PatchDN, the denoiser of D3U: attention over the patches of one channel's noisy errors.

Li et al., "Diffusion-based Decoupled Deterministic and Uncertain Framework for Probabilistic Multivariate
Time Series Forecasting", ICLR 2025. It is written from a description of D3U's code, and has not been
compared with that code's outputs.

Tokens are [series, sample, patch, width], a series being one channel of one window. Whatever depends only
on the series and the step is computed once, and broadcast over its samples.
"""

import torch
from torch import Tensor, nn

from distdf.exp.settings.diffusion import D3UOptions
from distdf.layers.attention import Attention
from distdf.layers.embedding import count_patches, cut_patches, position_code

PATCH_LEN, STRIDE = 16, 8
FREQUENCIES = 128
EPSILON = 1e-6


class Modulation(nn.Linear):
    """From a condition [series, width] to `count` vectors [series, 1, 1, width], which start at 0."""

    def __init__(self, width: int, count: int) -> None:
        super().__init__(width, count * width)
        nn.init.zeros_(self.weight)

    def vectors(self, condition: Tensor) -> tuple[Tensor, ...]:
        return self(condition)[:, None, None].split(self.in_features, dim=-1)


def modulate(tokens: Tensor, shift: Tensor, scale: Tensor) -> Tensor:
    return shift.addcmul(nn.functional.layer_norm(tokens, tokens.shape[-1:], eps=EPSILON), 1 + scale)


class Block(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.modulation = Modulation(width, 6)
        self.attention = Attention(width, heads)
        self.feed = nn.Sequential(
            nn.Linear(width, width), nn.GELU(approximate="tanh"), nn.Linear(width, width)
        )
        for name, weight in self.named_parameters():
            if name.endswith("weight") and not name.startswith("modulation"):
                for square in weight.detach().split(width):
                    nn.init.xavier_uniform_(square)

    def forward(self, tokens: Tensor, condition: Tensor) -> Tensor:
        shift, scale, gate, feed_shift, feed_scale, feed_gate = self.modulation.vectors(condition)
        attended = self.attention(modulate(tokens, shift, scale).flatten(0, 1))
        tokens = tokens.addcmul(gate, attended.view_as(tokens))
        return tokens.addcmul(feed_gate, self.feed(modulate(tokens, feed_shift, feed_scale)))


class Denoiser(nn.Module):
    """Estimates a forecast's errors from a noisy copy. Untrained, it returns 0."""

    position: Tensor
    frequencies: Tensor
    error_size: Tensor | None

    def __init__(self, options: D3UOptions, pred_len: int, feature_width: int, targets: int = 1) -> None:
        super().__init__()
        # Preconditioned, it works on errors in units of their size at each step of each target.
        self.register_buffer("error_size", torch.ones(targets, pred_len) if options.precondition else None)
        width = options.d_model_d
        self.patch_len = min(PATCH_LEN, pred_len + STRIDE)  # a short horizon is one patch
        patches = count_patches(pred_len, self.patch_len, STRIDE)
        self.embed = nn.Linear(self.patch_len, width, bias=False)
        self.embed_features = nn.Linear(feature_width, width)
        self.embed_step = nn.Sequential(nn.Linear(2 * FREQUENCIES, width), nn.SiLU(), nn.Linear(width, width))
        self.blocks = nn.ModuleList(Block(width, options.n_heads_d) for _ in range(options.e_layers_d))
        self.modulation = Modulation(width, 2)
        self.head = nn.Linear(patches * width, pred_len)
        self.register_buffer("position", position_code(patches, width), persistent=False)
        self.register_buffer(
            "frequencies", 10000 ** (-torch.arange(FREQUENCIES) / FREQUENCIES), persistent=False
        )
        for name, parameter in self.named_parameters():
            if name.endswith("bias") or name.startswith("head"):
                nn.init.zeros_(parameter)
            elif name.startswith("embed"):
                nn.init.normal_(parameter, std=0.02)

    def step_code(self, steps: Tensor) -> Tensor:
        """[...] steps, which may be fractional, to [..., width]."""
        angles = steps[..., None] * self.frequencies
        return self.embed_step(torch.cat([angles.cos(), angles.sin()], dim=-1))

    def forward(self, noisy: Tensor, condition: Tensor) -> Tensor:
        """`noisy` is [series, sample, time], and `condition` is `embed_features` + `step_code`."""
        condition = nn.functional.silu(condition)
        tokens = self.embed(cut_patches(noisy, self.patch_len, STRIDE)) + self.position
        for block in self.blocks:
            tokens = block(tokens, condition)
        return self.head(modulate(tokens, *self.modulation.vectors(condition)).flatten(2))
