"""PatchTST: overlapping stretches of one channel are the tokens of an encoder that all channels share.

Nie et al., "A Time Series is Worth 64 Words: Long-term Forecasting with Transformers", ICLR 2023.
This is Time-Series-Library's form. Output and input gradient match the implementation published with DistDF.
"""

from dataclasses import dataclass
from typing import Annotated

from einops import rearrange
from torch import Tensor, nn

from distdf._checks import Count
from distdf.layers.dropout import Dropout
from distdf.layers.embedding import count_patches, cut_patches, position_code
from distdf.layers.normalization import measure
from distdf.layers.transformer import EncoderBlock
from distdf.models import Context, Forecaster, Shape
from distdf.models._transformers import StackOptions


@dataclass(frozen=True)
class Options(StackOptions):
    patch_len: Annotated[Count, "steps in a patch"] = 16
    stride: Annotated[Count, "steps from one patch to the next"] = 8


class Model(Forecaster):
    source = "Nie et al., ICLR 2023"
    position_table: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        patches = count_patches(shape.seq_len, options.patch_len, options.stride)
        self.embed = nn.Linear(options.patch_len, options.d_model, bias=False)
        self.register_buffer("position_table", position_code(patches, options.d_model), False)
        self.drop = Dropout(options.dropout)
        self.blocks = nn.Sequential(*(EncoderBlock(options) for _ in range(options.e_layers)))
        self.final_norm = nn.BatchNorm1d(options.d_model)
        self.head = nn.Linear(patches * options.d_model, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return self.encode(history, context)[0]

    def encode(self, history: Tensor, context: Context) -> tuple[Tensor, Tensor]:
        scale = measure(history.mT)
        patches = cut_patches(scale.normalize(history.mT), self.options.patch_len, self.options.stride)
        tokens = self.drop(self.embed(rearrange(patches, "b c n p -> (b c) n p")) + self.position_table)
        tokens = self.final_norm(rearrange(self.blocks(tokens), "series n d -> (series n) d"))
        features = rearrange(
            tokens, "(b c n) d -> b c (n d)", c=self.shape.channels, n=len(self.position_table)
        )
        return scale.restore(self.drop(self.head(features))).mT, features
