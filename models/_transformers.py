"""The flags that the Transformers share."""

from dataclasses import dataclass
from typing import Annotated

from distdf.layers.transformer import EncoderOptions
from distdf.models._checks import require_at_least, require_encoder


@dataclass(frozen=True)
class StackOptions(EncoderOptions):
    e_layers: Annotated[int, "encoder blocks"] = 2

    def __post_init__(self) -> None:
        require_encoder(self)
        require_at_least(1, self, "e_layers")


@dataclass(frozen=True)
class EncoderDecoderOptions(StackOptions):
    label_len: Annotated[
        int | None, "history steps that the decoder reads (default: 48, or half of a shorter history)"
    ] = None
    d_layers: Annotated[int, "decoder blocks"] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, self, "label_len")
        require_at_least(1, self, "d_layers")
