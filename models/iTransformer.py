"""iTransformer: the whole history of a channel is one token, and attention runs between channels.

Liu et al., "iTransformer: Inverted Transformers Are Effective for Time Series Forecasting", ICLR 2024.
Output and input gradient match the implementation published with DistDF.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn

from distdf.layers.dropout import Dropout
from distdf.layers.normalization import measure
from distdf.layers.transformer import EncoderBlock
from distdf.models import Context, Forecaster, Shape
from distdf.models._transformers import StackOptions


@dataclass(frozen=True)
class Options(StackOptions):
    use_norm: Annotated[bool, "normalise each window"] = True


class Model(Forecaster):
    source = "Liu et al., ICLR 2024"
    mixes_channels = True
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.embed = nn.Linear(shape.seq_len, options.d_model)
        self.drop = Dropout(options.dropout)
        self.blocks = nn.ModuleList(EncoderBlock(options) for _ in range(options.e_layers))
        self.final_norm = nn.LayerNorm(options.d_model)
        self.head = nn.Linear(options.d_model, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return self.encode(history, context)[0]

    def encode(self, history: Tensor, context: Context) -> tuple[Tensor, Tensor]:
        scale = measure(history.mT, self.options.use_norm)
        rows = torch.cat([scale.normalize(history.mT), context.history_marks.mT], dim=1)
        tokens = self.drop(self.embed(rows))  # [batch, channel + mark, feature]
        *blocks, last_block = self.blocks
        for block in blocks:
            tokens = block(tokens)
        tokens = self.final_norm(last_block(tokens, keep=self.shape.channels))
        return scale.restore(self.head(tokens)).mT, tokens
