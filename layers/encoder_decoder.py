"""What Transformer, Informer and Autoformer share: a decoder that reads the history's end and blank rows."""

import torch
from einops import rearrange
from torch import Tensor, nn

from .attention import Attention, split_projections
from .embedding import StepEmbedding
from .transformer import EncoderOptions, PostNormBlock

PUBLISHED_LABEL_LEN = 48


def label_length(label_len: int | None, seq_len: int) -> int:
    """The history steps that the decoder reads."""
    if label_len is None:
        return PUBLISHED_LABEL_LEN if seq_len >= PUBLISHED_LABEL_LEN else seq_len // 2
    if label_len > seq_len:
        raise ValueError(
            f"--label_len {label_len} is longer than the history. Give at most --seq_len, {seq_len}."
        )
    return label_len


def decoder_inputs(
    history: Tensor, marks: Tensor, future_marks: Tensor, label_len: int
) -> tuple[Tensor, ...]:
    """The last `label_len` steps and then blank rows, and their marks. All are [batch, time, feature]."""
    start = history.shape[1] - label_len
    steps = nn.functional.pad(history[:, start:], (0, 0, 0, future_marks.shape[1]))
    return steps, torch.cat([marks[:, start:], future_marks], dim=1)


class SequenceEmbedding(StepEmbedding):
    """`StepEmbedding` for [batch, time, feature]."""

    def forward(self, steps: Tensor, marks: Tensor) -> Tensor:
        return super().forward(steps.transpose(0, 1), marks.transpose(0, 1)).transpose(0, 1).contiguous()


class AttentionMaps(Attention):
    """The weights of `Attention`, for a subclass that blends the values in a way of its own."""

    def attend(self, *projections: Tensor) -> Tensor:
        return self.blend(*split_projections(projections, self.output.in_features))

    def blend(self, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        """All are [batch, token, feature]."""
        raise NotImplementedError

    def by_head(self, *parts: Tensor) -> list[Tensor]:
        return [rearrange(part, "b t (h e) -> b h t e", h=self.heads) for part in parts]


class DecoderBlock(PostNormBlock):
    """The decoder block of "Attention Is All You Need", around two given attentions."""

    def __init__(self, options: EncoderOptions, attention: Attention, cross: Attention) -> None:
        super().__init__(options)
        self.attention, self.cross = attention, cross
        self.cross_norm = nn.LayerNorm(options.d_model)

    def forward(self, tokens: Tensor, memory: Tensor, keep: int | None = None) -> Tensor:
        """Decode the last `keep` tokens (by default, all). The others serve as keys and values only."""
        kept = slice(-keep if keep else 0, None)
        tokens = self.attention_norm(tokens[:, kept] + self.drop(self.attention(tokens)[:, kept]))
        tokens = self.cross_norm(tokens + self.drop(self.cross(memory, queries=tokens)))
        return self.feed_forward_norm(tokens + self.feed_forward(tokens))
