"""The parts of a Transformer encoder."""

from dataclasses import dataclass
from typing import Annotated, Literal

from torch import Tensor, nn

from distdf._checks import Count, Rate, Whole

from .attention import Attention
from .dropout import Dropout

Activation = Literal["gelu", "relu"]


class FeedForward(nn.Module):
    """Two linear maps, each followed by dropout, with an activation between them."""

    def __init__(
        self, width: int, hidden: int, rate: float, activation: Activation = "gelu", bias: bool = True
    ) -> None:
        super().__init__()
        self.widen = nn.Linear(width, hidden, bias)
        self.activation = nn.GELU() if activation == "gelu" else nn.ReLU()
        self.narrow = nn.Linear(hidden, width, bias)
        self.drop = Dropout(rate)

    def forward(self, tokens: Tensor) -> Tensor:
        return self.drop(self.narrow(self.drop(self.activation(self.widen(tokens)))))


@dataclass(frozen=True)
class EncoderOptions:
    """The flags that size an encoder block."""

    d_model: Annotated[Count, "token width"] = 512
    d_ff: Annotated[Whole, "feed-forward width (0: four times d_model)"] = 2048
    n_heads: Annotated[Count, "attention heads"] = 8
    dropout: Annotated[Rate, "rate of every dropout"] = 0.1
    activation: Annotated[Activation, "feed-forward activation"] = "gelu"


class PostNormBlock(nn.Module):
    """The base of blocks that normalise after each residual sum. A subclass adds the attention."""

    def __init__(self, options: EncoderOptions) -> None:
        super().__init__()
        width = options.d_model
        self.drop = Dropout(options.dropout)
        self.attention_norm = nn.LayerNorm(width)
        self.feed_forward = FeedForward(width, options.d_ff or 4 * width, options.dropout, options.activation)
        self.feed_forward_norm = nn.LayerNorm(width)

    def finish(self, attended: Tensor) -> Tensor:
        """Everything after the residual sum around the attention."""
        tokens = self.attention_norm(attended)
        return self.feed_forward_norm(tokens + self.feed_forward(tokens))


class EncoderBlock(PostNormBlock):
    """The block of "Attention Is All You Need", on [batch, token, feature]."""

    def __init__(self, options: EncoderOptions) -> None:
        super().__init__(options)
        self.attention = Attention(options.d_model, options.n_heads, options.dropout)

    def forward(self, tokens: Tensor, keep: int | None = None) -> Tensor:
        """Encode the first `keep` tokens (by default, all). The others serve as keys and values only."""
        if keep is None or keep == tokens.shape[1]:
            return self.finish(tokens + self.drop(self.attention(tokens)))
        kept = tokens[:, :keep].contiguous()
        return self.finish(kept + self.drop(self.attention(tokens, queries=kept)))
