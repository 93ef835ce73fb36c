"""Nyström attention (Xiong et al., AAAI 2021): linear in the number of tokens, by way of a few landmarks."""

import torch
from einops import rearrange, reduce
from torch import Tensor, nn

from .dropout import Dropout
from .normalization import full_precision

LANDMARKS = 5
INVERSION_ROUNDS = 6


class NystromAttention(nn.Module):
    """Self-attention along axis 1 of [batch, token, lane, feature], with dropout after its output map."""

    def __init__(self, width: int, heads: int, head_width: int, rate: float) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Linear(width, 3 * heads * head_width, bias=False)
        needs_output = heads > 1 or head_width != width
        self.output = nn.Linear(heads * head_width, width) if needs_output else nn.Identity()
        self.drop = Dropout(rate if needs_output else 0.0)

    def forward(self, tokens: Tensor) -> Tensor:
        padding = -tokens.shape[1] % LANDMARKS
        projected = self.project(nn.functional.pad(tokens, (0, 0, 0, 0, padding, 0)))
        parts = rearrange(projected, "b t lane (part h e) -> part b (lane h) t e", part=3, h=self.heads)
        query, key, value = parts.contiguous().unbind()
        scale = query.shape[-1] ** -0.5
        query_marks, key_marks = (
            reduce(part, "b h (group t) e -> b h group e", "mean", group=LANDMARKS) * scale
            for part in (query, key)
        )
        gathered = (query_marks @ key.mT).softmax(dim=-1) @ value
        between = (query_marks @ key_marks.mT / scale).softmax(dim=-1)
        spread = (key_marks @ query.mT).softmax(dim=-2).mT[:, :, padding:]
        attended = spread @ (self.pseudo_inverse(between) @ gathered)
        return self.drop(self.output(rearrange(attended, "b (lane h) t e -> b t lane (h e)", h=self.heads)))

    def pseudo_inverse(self, matrices: Tensor) -> Tensor:
        """Iterate from a scaled transpose of [batch, head, landmark, landmark], whose rows sum to 1.

        The published scale is taken over the batch. In evaluation each window has its own, so that its
        forecast does not depend on its neighbours.
        """
        matrices = full_precision(matrices)
        column_sums = matrices.sum(dim=-2, keepdim=True)
        largest = column_sums.max() if self.training else column_sums.amax(dim=(1, 3), keepdim=True)
        inverse = matrices.mT / largest
        identity = torch.eye(LANDMARKS, device=matrices.device)
        for _ in range(INVERSION_ROUNDS):
            product = _multiply(matrices, inverse)
            polynomial = 15 * identity - _multiply(product, 7 * identity - product)
            inverse = _multiply(inverse, 13 * identity - _multiply(product, polynomial)) / 4
        return inverse


def _multiply(left: Tensor, right: Tensor) -> Tensor:
    """A product of tiny matrices that autocast leaves at full precision."""
    return (left[..., None] * right[..., None, :, :]).sum(dim=-2)
