"""PyTorch's fused attention, within the limits of its GPU kernels."""

import torch
from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention

from distdf._devices import paths_for

MOST_SEQUENCES = 65_535  # in one call with dropout: the length of an axis of CUDA's grid
MOST_ELEMENTS = 2**31 - 1  # FlashAttention indexes with 32 bits, after padding to whole tiles
TILE_TOKENS, TILE_FEATURES = 128, 32


def fused_attention(query: Tensor, key: Tensor, value: Tensor, rate: float, causal: bool = False) -> Tensor:
    """`scaled_dot_product_attention` on [batch, head, token, feature], for a batch of any size."""
    paths = paths_for(query.device)
    if paths.dense_operands:
        query, key, value = query.contiguous(), key.contiguous(), value.contiguous()
    if not paths.bounded_attention or query.shape[0] <= (most := _most_sequences(query, key)):
        return scaled_dot_product_attention(query, key, value, dropout_p=rate, is_causal=causal)
    shares = zip(query.split(most), key.split(most), value.split(most), strict=True)
    return torch.cat([scaled_dot_product_attention(*one, dropout_p=rate, is_causal=causal) for one in shares])


def _most_sequences(query: Tensor, key: Tensor) -> int:
    _, heads, queries, features = query.shape
    tokens = max(queries, key.shape[2])
    padded = heads * (tokens + -tokens % TILE_TOKENS) * (features + -features % TILE_FEATURES)
    return max(1, min(MOST_SEQUENCES, MOST_ELEMENTS // padded))
