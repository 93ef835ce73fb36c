"""Informer: a Transformer in which only the most peaked queries attend, and whose encoder halves the steps.

Zhou et al., "Informer: Beyond Efficient Transformer for Long Sequence Time-Series Forecasting", AAAI 2021.
This is Time-Series-Library's form, whose output and input gradient it matches.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn
from torch.nn.functional import elu, max_pool1d

from distdf._checks import Count
from distdf.layers.encoder_decoder import (
    AttentionMaps,
    DecoderBlock,
    SequenceEmbedding,
    decoder_inputs,
    label_length,
)
from distdf.layers.normalization import full_precision
from distdf.layers.transformer import PostNormBlock
from distdf.models import Context, Forecaster, Shape
from distdf.models._transformers import EncoderDecoderOptions


@dataclass(frozen=True)
class Options(EncoderDecoderOptions):
    factor: Annotated[Count, "of n queries, about factor times ln n attend"] = 1
    distil: Annotated[bool, "halve the steps between encoder blocks; a bare --distil turns it off"] = True


class SparseAttention(AttentionMaps):
    """Queries are ranked by their scores with sampled keys. Those that lose get a summary of the values.

    Training samples anew at each call. Evaluation keeps the one sample that is stored with the weights.
    """

    sample: Tensor

    def __init__(self, options: Options, queries: int, keys: int, causal: bool = False) -> None:
        super().__init__(options.d_model, options.n_heads)
        self.causal = causal
        self.active, sampled = (
            min(count, options.factor * max(1, math.ceil(math.log(count)))) for count in (queries, keys)
        )
        self.register_buffer("sample", torch.randint(keys, (queries, sampled)))

    def blend(self, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        joined_shape = query.shape
        query, key, value = (part.contiguous() for part in self.by_head(query, key, value))
        chosen = self.most_peaked(query, key)
        rows = chosen.expand(-1, -1, -1, query.shape[-1])
        scores = query.gather(2, rows) @ key.mT * query.shape[-1] ** -0.5
        if self.causal:
            scores = scores.masked_fill(torch.arange(key.shape[2], device=key.device) > chosen, -math.inf)
        attended = scores.softmax(dim=-1) @ value
        summary = value.cumsum(dim=2) if self.causal else value.mean(dim=2, keepdim=True).expand_as(query)
        # Heads and steps are not swapped back before they are joined. The published numbers rest on that.
        return summary.to(attended.dtype).scatter(2, rows, attended).reshape(joined_shape)

    def most_peaked(self, query: Tensor, key: Tensor) -> Tensor:
        """The places of the queries that attend, [batch, head, active, 1]."""
        keys = key.shape[2]
        sample = torch.randint_like(self.sample, keys) if self.training else self.sample
        scores = (query.detach() @ key.detach().mT).gather(3, sample.expand(*query.shape[:2], -1, -1))
        peaks = scores.amax(dim=3) - full_precision(scores).sum(dim=3) / keys
        return peaks.topk(self.active, dim=2).indices[..., None]


class EncoderBlock(PostNormBlock):
    def __init__(self, options: Options, steps: int) -> None:
        super().__init__(options)
        self.attention = SparseAttention(options, steps, steps)

    def forward(self, tokens: Tensor) -> Tensor:
        return self.finish(tokens + self.drop(self.attention(tokens)))


class Shrink(nn.Module):
    """Takes n tokens to ⌈n / 2⌉ + 1, through a convolution that wraps round by two steps at each end."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.conv = nn.Conv1d(width, width, 3)
        self.norm = nn.BatchNorm1d(width)

    def forward(self, tokens: Tensor) -> Tensor:
        steps = tokens.shape[1]
        wrapped = tokens.index_select(1, torch.arange(-2, steps + 2, device=tokens.device) % steps)
        return elu(max_pool1d(self.norm(self.conv(wrapped.mT)), 3, stride=2, padding=1)).mT.contiguous()


class Model(Forecaster):
    source = "Zhou et al., AAAI 2021"
    mixes_channels = True
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.label_len = label_length(options.label_len, shape.seq_len)
        embedding = shape.channels, shape.marks, options.d_model, options.dropout
        encoded, decoded = shape.seq_len, self.label_len + shape.pred_len
        self.encoder_embed = SequenceEmbedding(*embedding, positions=encoded)
        self.encoder, self.shrink = nn.ModuleList([EncoderBlock(options, encoded)]), nn.ModuleList()
        for _ in range(options.e_layers - 1):
            self.shrink.append(Shrink(options.d_model) if options.distil else nn.Identity())
            encoded = math.ceil(encoded / 2) + 1 if options.distil else encoded
            self.encoder.append(EncoderBlock(options, encoded))
        self.encoder_norm = nn.LayerNorm(options.d_model)
        self.decoder_embed = SequenceEmbedding(*embedding, positions=decoded)
        self.decoder = nn.ModuleList(
            DecoderBlock(
                options,
                SparseAttention(options, decoded, decoded, causal=True),
                SparseAttention(options, decoded, encoded),
            )
            for _ in range(options.d_layers)
        )
        self.decoder_norm = nn.LayerNorm(options.d_model)
        self.head = nn.Linear(options.d_model, shape.channels)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        first_block, *blocks = self.encoder
        memory = first_block(self.encoder_embed(history, context.history_marks))
        for shrink, block in zip(self.shrink, blocks, strict=True):
            memory = block(shrink(memory))
        memory = self.encoder_norm(memory)
        steps, marks = decoder_inputs(history, context.history_marks, context.horizon_marks, self.label_len)
        tokens = self.decoder_embed(steps, marks)
        for block in self.decoder:
            tokens = block(tokens, memory)
        return self.head(self.decoder_norm(tokens[:, self.label_len :]))
