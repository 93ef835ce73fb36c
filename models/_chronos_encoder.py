"""Chronos-2's own layers, with attention across series kept within each group.

The makers' encoder lets every series of a batch attend to every other and masks the pairs of different
groups, at a cost that grows with the square of the batch. The tests hold this one to theirs.
"""

from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn


class GroupedEncoder(nn.Module):
    """Stands in for a `Chronos2Encoder` when the groups are equally large and follow one another."""

    def __init__(self, encoder: Any) -> None:
        super().__init__()
        self.block, self.final_layer_norm = encoder.block, encoder.final_layer_norm

    def forward(self, inputs_embeds: Tensor, group_ids: Tensor, attention_mask: Tensor, **unused: Any) -> Any:
        from chronos.chronos2.model import Chronos2EncoderOutput

        tokens, observed = inputs_embeds.float(), attention_mask.bool()  # [series, patches, ...]
        members = int((group_ids == 0).sum())
        positions = torch.arange(tokens.shape[1], device=tokens.device)[None]
        in_time = _additive(observed)
        in_group = _additive(rearrange(observed, "(g m) n -> (g n) m", m=members))
        for along_time, across_series, feed_forward in (block.layer for block in self.block):
            tokens = along_time(tokens, attention_mask=in_time, position_ids=positions)[0]
            tokens = feed_forward(_within_groups(across_series, tokens, in_group, members))
        return Chronos2EncoderOutput(last_hidden_state=self.final_layer_norm(tokens))


def _within_groups(layer: Any, tokens: Tensor, mask: Tensor, members: int) -> Tensor:
    if members == 1 and not torch.is_grad_enabled():  # a lone series gives itself all of its attention
        return tokens + layer.self_attention.o(layer.self_attention.v(layer.layer_norm(tokens)))
    # The layer attends along the first axis, which it moves second: that leaves the tokens dense.
    by_member = rearrange(tokens, "(g m) n d -> (g n) m d", m=members).transpose(0, 1)
    mixed = layer(by_member, attention_mask=mask)[0].transpose(0, 1)
    return rearrange(mixed, "(g n) m d -> (g m) n d", n=tokens.shape[1])


def _additive(observed: Tensor) -> Tensor:
    """[rows, keys] → [rows, 1, 1, keys]. A row with nothing observed is never read, but must stay finite."""
    hidden = ~observed & observed.any(dim=1, keepdim=True)
    return torch.zeros_like(hidden, dtype=torch.float32).masked_fill(hidden, -torch.inf)[:, None, None]
