"""The flags that the Transformers share."""

from dataclasses import dataclass
from typing import Annotated

from distdf._checks import Count, Whole
from distdf.layers.transformer import EncoderOptions
from distdf.models._checks import require_encoder


@dataclass(frozen=True)
class StackOptions(EncoderOptions):
    e_layers: Annotated[Count, "encoder blocks"] = 2

    def __post_init__(self) -> None:
        require_encoder(self)


@dataclass(frozen=True)
class EncoderDecoderOptions(StackOptions):
    label_len: Annotated[
        Whole | None, "history steps that the decoder reads (default: 48, or half of a shorter history)"
    ] = None
    d_layers: Annotated[Count, "decoder blocks"] = 1
