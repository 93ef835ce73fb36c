"""Multi-head attention along axis 1 of [batch, token, ..., feature].

The axes in between are lanes: separate sequences, which a model need not move out of the way.
"""

from collections.abc import Sequence
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import linear

from distdf._devices import paths_for

from .dropout import dropout, dropout_mask
from .eager import on_eager_cpu
from .fused_attention import fused_attention

if TYPE_CHECKING:
    from .attention_kernels import Kernels

# Where the compiled kernels beat batched matrix products: many short sequences with narrow heads.
MOST_TOKENS = 32
WIDEST_HEAD = 64
FEWEST_SEQUENCES = 128


def attend(projections: Sequence[Tensor], heads: int, rate: float = 0.0) -> Tensor:
    """softmax(Q K' / sqrt(head width)) V for each head, with dropout at `rate` on the softmax.

    Q, K and V lie in that order along the last axes of one, two or three `projections`.
    """
    first = projections[0]
    width = sum(projection.shape[-1] for projection in projections) // 3
    in_lanes = [
        projection.reshape(*projection.shape[:2], -1, projection.shape[-1]) for projection in projections
    ]
    if (
        on_eager_cpu(first)
        and first.dtype != torch.float64
        and projections[-1].shape[1] <= MOST_TOKENS
        and width // heads <= WIDEST_HEAD
        and len(first) * prod(first.shape[2:-1]) * heads >= FEWEST_SEQUENCES
    ):
        all_bfloat16 = all(projection.dtype == torch.bfloat16 for projection in projections)
        dense = ((projection if all_bfloat16 else projection.float()).contiguous() for projection in in_lanes)
        attended = _ShortAttention.apply(width, heads, rate, *dense).to(first.dtype)
    else:
        attended = _attend_by_products(split_projections(in_lanes, width), heads, rate)
    return attended.reshape(*first.shape[:-1], width)


def split_projections(projections: Sequence[Tensor], width: int) -> list[Tensor]:
    return [part for projection in projections for part in projection.split(width, dim=-1)]


def _attend_by_products(parts: Sequence[Tensor], heads: int, rate: float) -> Tensor:
    query, key, value = (rearrange(part, "b t lane (h e) -> b (lane h) t e", h=heads) for part in parts)
    attended = attend_heads(query, key, value, rate)
    return rearrange(attended, "b (lane h) t e -> b t lane (h e)", h=heads)


def attend_heads(query: Tensor, key: Tensor, value: Tensor, rate: float, causal: bool = False) -> Tensor:
    """Attention on [batch, head, token, feature]. With `causal`, query i sees the keys up to i."""
    if not _is_better_plain(query, key, rate):
        return fused_attention(query, key, value, rate, causal)
    scores = (query * query.shape[-1] ** -0.5) @ key.mT
    if causal:
        scores = scores + scores.new_full(scores.shape[-2:], -torch.inf).triu(1)
    return dropout(scores.softmax(dim=-1), rate) @ value


def _is_better_plain(query: Tensor, key: Tensor, rate: float) -> bool:
    if on_eager_cpu(query):
        return rate > 0 or key.shape[2] <= MOST_TOKENS
    # However short the sequence, the fused backward pass takes a tile of 64 x 64 numbers for each head.
    return paths_for(query.device).bounded_attention and (
        key.shape[2] <= MOST_TOKENS or query.shape[2] * key.shape[2] <= MOST_TOKENS**2
    )


def _kernels(tokens: Tensor, heads: int) -> "Kernels":
    from .attention_kernels import kernels_for  # Numba takes half a second to import

    return kernels_for(tokens.shape[-1] // heads, heads, tokens.dtype == torch.bfloat16)


def _array(tokens: Tensor) -> np.ndarray:
    return (tokens.view(torch.int16) if tokens.dtype == torch.bfloat16 else tokens).detach().numpy()


def _compare(left: Tensor, right: Tensor, heads: int, scale: float) -> Tensor:
    batch, lefts, lanes, _ = left.shape
    pairs = left.new_empty(batch, lanes, right.shape[1], lefts, heads, dtype=torch.float32)
    _kernels(left, heads).compare(_array(left), _array(right), scale, pairs.numpy())
    return pairs


def _blend(pairs: Tensor, right: Tensor, out: Tensor) -> Tensor:
    _kernels(out, pairs.shape[-1]).blend(pairs.numpy(), _array(right), _array(out))
    return out


class _ShortAttention(torch.autograd.Function):
    """Attention through the kernels. Keys are axis 2 of the weights, where a softmax is vectorised."""

    @staticmethod
    def forward(ctx: Any, width: int, heads: int, rate: float, *projections: Tensor) -> Tensor:
        query, key, value = split_projections(projections, width)
        ctx.scale = (width // heads) ** -0.5
        weights = _compare(query, key, heads, ctx.scale).softmax(dim=2)
        kept = dropout_mask(weights, rate).mul_(weights) if rate else weights
        ctx.save_for_backward(weights, kept, *projections)
        return _blend(kept, value, out=query.new_empty(query.shape))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        weights, kept, *projections = ctx.saved_tensors
        if torch.is_grad_enabled():  # a second derivative is wanted, and autograd cannot see into the kernels
            mask = torch.where(weights > 0, kept / weights, 0)
            return None, None, None, *_differentiable_gradients(projections, gradient, mask, ctx.scale)
        gradient = gradient.contiguous()
        gradients = [torch.empty_like(projection) for projection in projections]
        query, key, value = split_projections(projections, gradient.shape[-1])
        for_query, for_key, for_value = split_projections(gradients, gradient.shape[-1])
        for_scores = _compare(gradient, value, weights.shape[-1], ctx.scale).mul_(kept)
        for_scores.addcmul_(weights, for_scores.sum(dim=2, keepdim=True), value=-1)
        _blend(kept.transpose(2, 3), gradient, out=for_value)
        _blend(for_scores, key, out=for_query)
        _blend(for_scores.transpose(2, 3), query, out=for_key)
        return None, None, None, *gradients


def _differentiable_gradients(
    projections: Sequence[Tensor], gradient: Tensor, mask: Tensor, scale: float
) -> Sequence[Tensor]:
    """`_ShortAttention.backward` in stock operators. `mask` is what dropout multiplied the weights by."""
    inputs = [one.clone().requires_grad_() for one in projections]  # one tensor may be given twice
    query, key, value = (
        part.float().unflatten(3, (mask.shape[-1], -1))
        for part in split_projections(inputs, gradient.shape[-1])
    )
    with torch.autocast("cpu", enabled=False):
        weights = (torch.einsum("bilhe,bjlhe->bljih", query, key) * scale).softmax(dim=2)
        attended = torch.einsum("bljih,bjlhe->bilhe", weights * mask, value).flatten(3)
        return torch.autograd.grad(attended, inputs, gradient.float(), create_graph=True)


class Attention(nn.Module):
    """Self-attention. `project` holds the query, key and value maps, stacked in that order."""

    def __init__(self, width: int, heads: int, rate: float = 0.0, head_width: int | None = None) -> None:
        super().__init__()
        inner = heads * head_width if head_width else width
        self.heads = heads
        self.rate = rate
        self.project = nn.Linear(width, 3 * inner)
        self.output = nn.Linear(inner, width)

    def forward(self, tokens: Tensor, queries: Tensor | None = None) -> Tensor:
        """What each of `queries` (by default, the tokens themselves) gathers from `tokens`."""
        if queries is None:
            return self.output(self.attend(self.project(tokens)))
        return self.output(self.attend(*self.project_apart(queries, tokens, maps_of_first=1)))

    def attend(self, *projections: Tensor) -> Tensor:
        return attend(projections, self.heads, self.rate if self.training else 0.0)

    def project_apart(self, first: Tensor, second: Tensor, maps_of_first: int) -> tuple[Tensor, Tensor]:
        """Apply the leading maps of (query, key, value) to `first`, and the others to `second`."""
        sizes = [count * self.output.in_features for count in (maps_of_first, 3 - maps_of_first)]
        weights, biases = self.project.weight.split(sizes), self.project.bias.split(sizes)
        return linear(first, weights[0], biases[0]), linear(second, weights[1], biases[1])
