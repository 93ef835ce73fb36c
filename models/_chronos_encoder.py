"""Chronos-2's own layers, put together so that no work is spent on what nobody reads.

The makers' encoder lets every series of a batch attend to every other and masks the pairs of different
groups, at a cost that grows with the square of the batch. Here attention stays within each group, and the
last block works on the future's patches alone. The tests hold the forecasts to the makers' pipeline's.
"""

from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn

from distdf.layers.attention import MOST_TOKENS, attend
from distdf.layers.eager import on_eager_cpu

_MOST_PATCHES_BY_PRODUCTS = 256  # up to here, a CPU's plain products in bfloat16 beat its fused attention


class GroupedEncoder(nn.Module):
    """Stands in for a `Chronos2Encoder`, without dropout. The two sizes are set before each call."""

    members: int  # the series of a group, which follow one another
    future_patches: int

    def __init__(self, encoder: Any) -> None:
        super().__init__()
        self.block, self.final_layer_norm = encoder.block, encoder.final_layer_norm

    def forward(self, inputs_embeds: Tensor, attention_mask: Tensor, **unused: Any) -> Any:
        from chronos.chronos2.model import Chronos2EncoderOutput

        tokens = inputs_embeds.float().unflatten(0, (-1, self.members))  # [groups, members, patches, width]
        observed = None if attention_mask.all() else attention_mask.bool().view(tokens.shape[:3])
        for block in self.block:
            in_time, in_group, feed_forward = block.layer
            wanted = self.future_patches if block is self.block[-1] else tokens.shape[2]
            tokens = tokens[:, :, -wanted:] + _along_time(in_time, tokens, observed, wanted)
            tokens = tokens + _across_series(in_group, tokens, observed)
            tokens = tokens + feed_forward.mlp(_normed(feed_forward, tokens))
        future = self.final_layer_norm(tokens).flatten(0, 1)
        past_patches = inputs_embeds.shape[1] - self.future_patches
        return Chronos2EncoderOutput(last_hidden_state=nn.functional.pad(future, (0, 0, past_patches, 0)))


def _normed(layer: Any, tokens: Tensor) -> Tensor:
    """In autocast's type, to which each layer that reads it would otherwise make its own copy."""
    norm, device = layer.layer_norm, tokens.device.type
    mean_square = torch.linalg.vector_norm(tokens, dim=-1, keepdim=True).square() / tokens.shape[-1]
    normed = (tokens * (mean_square + norm.variance_epsilon).rsqrt()).mul_(norm.weight)
    return normed.to(torch.get_autocast_dtype(device)) if torch.is_autocast_enabled(device) else normed


def _along_time(layer: Any, tokens: Tensor, observed: Tensor | None, wanted: int) -> Tensor:
    maps, normed = layer.self_attention, _normed(layer, tokens)
    query, key, value = (
        rearrange(part, "g m n (h e) -> (g m) h n e", h=maps.n_heads)
        for part in (maps.q(normed[:, :, -wanted:]), maps.k(normed), maps.v(normed))
    )
    angles = torch.arange(tokens.shape[2], device=tokens.device)[:, None] * maps.rope_embed.inv_freq.float()
    seen = None if observed is None else observed.flatten(0, 1)
    attended = _attention(_rotated(query, angles[-wanted:]), _rotated(key, angles), value, seen)
    return maps.o(rearrange(attended, "(g m) h n e -> g m n (h e)", g=len(tokens)))


def _rotated(heads: Tensor, angles: Tensor) -> Tensor:
    """Rotary positions: feature i turns with feature i + e/2."""
    cos, sin = angles.cos().to(heads.dtype), angles.sin().to(heads.dtype)
    swapped = heads.roll(angles.shape[1], dims=-1)
    return (torch.cat([-sin, sin], dim=1) * swapped).addcmul_(torch.cat([cos, cos], dim=1), heads)


def _across_series(layer: Any, tokens: Tensor, observed: Tensor | None) -> Tensor:
    maps, normed, (groups, members, patches, _) = layer.self_attention, _normed(layer, tokens), tokens.shape
    if members == 1 and not torch.is_grad_enabled():  # a lone series gives itself all of its attention
        return maps.o(maps.v(normed))
    query, key, value = maps.q(normed), maps.k(normed), maps.v(normed)
    if observed is None and members <= MOST_TOKENS:  # `attend` scales the scores, and Chronos-2 does not
        return maps.o(attend([query * maps.kv_proj_dim**0.5, key, value], maps.n_heads))
    query, key, value = (
        rearrange(one, "g m n (h e) -> (g n) h m e", h=maps.n_heads) for one in (query, key, value)
    )
    seen = None if observed is None else rearrange(observed[..., -patches:], "g m n -> (g n) m")
    return maps.o(rearrange(_attention(query, key, value, seen), "(g n) h m e -> g m n (h e)", g=groups))


def _attention(query: Tensor, key: Tensor, value: Tensor, seen: Tensor | None) -> Tensor:
    """On [rows, heads, tokens, features]. A row that sees nothing is never read, but must stay finite."""
    mask = None if seen is None else (seen | ~seen.any(dim=1, keepdim=True))[:, None, None].contiguous()
    if on_eager_cpu(query) and query.dtype == torch.bfloat16 and key.shape[2] <= _MOST_PATCHES_BY_PRODUCTS:
        scores = query @ key.mT
        return (scores if mask is None else scores.masked_fill(~mask, -torch.inf)).softmax(dim=-1) @ value
    return nn.functional.scaled_dot_product_attention(query, key, value, mask, scale=1.0)
