"""PhaseMLP: a learned cycle, and a small perceptron that is told its channel and the cycle's phase.

Our own model. The cycle follows CycleNet, and the embeddings STID. There is no reference to match: the tests
hold it to a plain version of these formulas.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, gelu

from distdf.layers.cycles import cycle_from, one_turn, repeated
from distdf.layers.dropout import Dropout
from distdf.layers.linear import Linear, linear
from distdf.layers.normalization import measure
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_at_least, require_rate

MOST_PHASES = 24
KNOWN_WIDTH = 32
KNOWN_GAIN = 5  # so that an effect as large as the series' spread is learnt within a short training

LEVEL_NOISE = 2.5  # in training deviations: the pull must pay even if the level has moved this far


@dataclass(frozen=True)
class Options:
    cycle: Annotated[int | None, "rows in the data's cycle (default: its season; 1 is none)"] = None
    d_model: Annotated[int, "hidden width"] = 256
    dropout: Annotated[float, "dropout before the hidden layer and the head"] = 0.3
    anchor: Annotated[bool, "add a cycle of fixed size, and a weak pull towards the training mean"] = False

    def __post_init__(self) -> None:
        require_at_least(1, self, "cycle", "d_model")
        require_rate(self, "dropout")


def zeroed(layer: Linear) -> Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class KnownEffect(nn.Module):
    """What the covariates of a step add to each channel."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.linear = zeroed(Linear(shape.known, shape.channels))
        self.perceptron = nn.Sequential(
            Linear(shape.known, KNOWN_WIDTH), nn.GELU(), zeroed(Linear(KNOWN_WIDTH, shape.channels))
        )

    def forward(self, marks: Tensor) -> Tensor:
        known = marks[..., -self.linear.in_features :]
        return (KNOWN_GAIN * self.linear(known) + self.perceptron(known)).mT


class Anchor(nn.Module):
    """What normalising a window hides: the usual size of the cycle, and the usual level."""

    def __init__(self, shape: Shape, period: int) -> None:
        super().__init__()
        self.cycle = nn.Parameter(torch.zeros(shape.channels, period))
        self.pull = nn.Parameter(torch.zeros(shape.channels, 1))
        self.pull_by_step = nn.Parameter(torch.zeros(shape.channels, shape.pred_len))

    def forward(self, level: Tensor, place: Tensor, turn: Tensor | float = 0.0) -> Tensor:
        """`turn` is one turn of another cycle. It joins this one before both are repeated."""
        if self.training:
            level = level + LEVEL_NOISE * torch.randn_like(level)
        pull = self.pull + self.pull_by_step
        steps = pull.shape[1]
        return torch.addcmul(repeated(turn + one_turn(self.cycle, place, steps), steps), level, pull)


class Model(Forecaster):
    source = "ours"
    uses_known = takes_pairs = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        width, self.uses_marks = options.d_model, shape.known > 0
        self.period = options.cycle or shape.season
        self.phases = min(self.period, MOST_PHASES)
        self.cycle = nn.Parameter(torch.zeros(shape.channels, self.period))
        self.by_channel = nn.Parameter(torch.zeros(shape.channels, width))
        self.by_phase = nn.Parameter(torch.zeros(self.phases, width))
        self.by_both = nn.Parameter(torch.zeros(self.phases * shape.channels, width))
        self.embed = Linear(shape.seq_len, width)
        self.hidden = Linear(width, width)
        self.drop = Dropout(options.dropout)
        self.linear = zeroed(Linear(shape.seq_len, shape.pred_len))
        self.head = zeroed(Linear(width, shape.pred_len))
        self.effect = KnownEffect(shape) if shape.known else None
        self.anchor = Anchor(shape, self.period) if options.anchor else None

    def forward(self, history: Tensor, context: Context) -> Tensor:
        if self.effect is None:
            return self.extend(history.mT, context.position).mT
        unexplained = history.mT - self.effect(context.history_marks)
        return (self.extend(unexplained, context.position) + self.effect(context.horizon_marks)).mT

    def extend(self, series: Tensor, position: Tensor) -> Tensor:
        """[batch, channel, seq_len] → [batch, channel, pred_len]"""
        place = (position if position.ndim == 2 else position[:, None]) % self.period
        scale, seq_len, pred_len = measure(series), self.shape.seq_len, self.shape.pred_len
        series = scale.normalize(series) - cycle_from(self.cycle, place - seq_len, seq_len)
        hidden = gelu(self.embed(series) + self.identity(place))
        hidden = hidden + gelu(self.hidden(self.drop(hidden)))
        rest = linear(series, self.linear.weight, self.linear.bias + self.head.bias).flatten(0, 1)
        rest = torch.addmm(rest, self.drop(hidden).flatten(0, 1), self.head.weight.T)
        turn = scale.restore(one_turn(self.cycle, place, pred_len))
        usual = repeated(turn, pred_len) if self.anchor is None else self.anchor(scale.level, place, turn)
        return torch.addcmul(usual, rest.view(usual.shape), scale.spread)

    def identity(self, place: Tensor) -> Tensor:
        phase, channels = place * self.phases // self.period, self.shape.channels
        both = phase * channels + torch.arange(channels, device=place.device)
        return self.by_channel + embedding(phase, self.by_phase) + embedding(both, self.by_both)
