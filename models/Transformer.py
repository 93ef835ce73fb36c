"""Transformer: a step is a token. The decoder fills in the whole horizon in one pass.

Vaswani et al., "Attention Is All You Need", NeurIPS 2017, with the embedding and the decoder's input of
Informer. Output and input gradient match Time-Series-Library's.
"""

from einops import rearrange
from torch import Tensor, nn

from distdf.layers.attention import Attention, attend_heads
from distdf.layers.encoder_decoder import (
    AttentionMaps,
    DecoderBlock,
    SequenceEmbedding,
    decoder_inputs,
    label_length,
)
from distdf.layers.transformer import EncoderBlock
from distdf.models import Context, Forecaster, Shape
from distdf.models._transformers import EncoderDecoderOptions

Options = EncoderDecoderOptions


class CausalAttention(AttentionMaps):
    """Self-attention in which no token sees a later one."""

    def blend(self, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        query, key, value = self.by_head(query, key, value)
        attended = attend_heads(query, key, value, self.rate if self.training else 0.0, causal=True)
        return rearrange(attended, "b h t e -> b t (h e)")


class Model(Forecaster):
    source = "Vaswani et al., NeurIPS 2017"
    mixes_channels = True
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.label_len = label_length(options.label_len, shape.seq_len)
        embedding = shape.channels, shape.marks, options.d_model, options.dropout
        attention = options.d_model, options.n_heads, options.dropout
        self.encoder_embed = SequenceEmbedding(*embedding, positions=shape.seq_len)
        self.encoder = nn.Sequential(*(EncoderBlock(options) for _ in range(options.e_layers)))
        self.encoder_norm = nn.LayerNorm(options.d_model)
        self.decoder_embed = SequenceEmbedding(*embedding, positions=self.label_len + shape.pred_len)
        self.decoder = nn.ModuleList(
            DecoderBlock(options, CausalAttention(*attention), Attention(*attention))
            for _ in range(options.d_layers)
        )
        self.decoder_norm = nn.LayerNorm(options.d_model)
        self.head = nn.Linear(options.d_model, shape.channels)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        memory = self.encoder_norm(self.encoder(self.encoder_embed(history, context.history_marks)))
        steps, marks = decoder_inputs(history, context.history_marks, context.horizon_marks, self.label_len)
        tokens = self.decoder_embed(steps, marks)
        *blocks, last_block = self.decoder
        for block in blocks:
            tokens = block(tokens, memory)
        return self.head(self.decoder_norm(last_block(tokens, memory, keep=self.shape.pred_len)))
