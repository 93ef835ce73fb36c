"""The flags that Transformer, Informer and Autoformer share."""

from dataclasses import dataclass
from typing import Annotated

from distdf.layers.transformer import Activation
from distdf.models._checks import require_at_least, require_encoder


@dataclass(frozen=True)
class EncoderDecoderOptions:
    label_len: Annotated[
        int | None, "history steps that the decoder reads (default: 48, or half of a shorter history)"
    ] = None
    d_model: Annotated[int, "token width"] = 512
    d_ff: Annotated[int, "feed-forward width (0: four times d_model)"] = 2048
    n_heads: Annotated[int, "attention heads"] = 8
    e_layers: Annotated[int, "encoder blocks"] = 2
    d_layers: Annotated[int, "decoder blocks"] = 1
    dropout: Annotated[float, "rate of every dropout"] = 0.1
    activation: Annotated[Activation, "feed-forward activation"] = "gelu"

    def __post_init__(self) -> None:
        require_encoder(self)
        require_at_least(0, self, "label_len")
        require_at_least(1, self, "e_layers", "d_layers")
