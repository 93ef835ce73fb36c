"""PhaseMLP: a learned cycle, and a small perceptron that is told its channel and the cycle's phase.

Our own model. The cycle follows CycleNet, and the embeddings STID. There is no reference to match: the tests
hold it to a plain version of these formulas.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, gelu

from distdf._drift import stability
from distdf.layers.cycles import cycle_from, one_turn, repeated
from distdf.layers.dropout import Dropout
from distdf.layers.linear import Linear, linear
from distdf.layers.normalization import measure
from distdf.models import Context, Forecaster, Past, Shape
from distdf.models._checks import require_at_least, require_rate
from distdf.models._profiles import Profiles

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
    adapt: Annotated[bool, "with --anchor: folds set the pull, and a weekly and a yearly profile"] = False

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

    noise: Tensor

    def __init__(self, shape: Shape, period: int, adapts: bool) -> None:
        super().__init__()
        self.register_buffer("noise", torch.full((shape.channels, 1), LEVEL_NOISE), persistent=adapts)
        self.cycle = nn.Parameter(torch.zeros(shape.channels, period))
        self.pull = nn.Parameter(torch.zeros(shape.channels, 1))
        self.pull_by_step = nn.Parameter(torch.zeros(shape.channels, shape.pred_len))

    def forward(self, level: Tensor, place: Tensor, turn: Tensor | float = 0.0) -> Tensor:
        """`turn` is one turn of another cycle. It joins this one before both are repeated."""
        if self.training:
            level = level + self.noise * torch.randn_like(level)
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
        self.reads_past = options.anchor and options.adapt
        self.anchor = Anchor(shape, self.period, self.reads_past) if options.anchor else None
        self.profiles = Profiles(shape.channels, self.period) if self.reads_past else None

    def solve(self, past: Past, on_all_rows: bool = False) -> list[str]:
        assert self.anchor and self.profiles
        stable = stability(past.values, past.edges[:, 2] - past.edges[:, 0])
        self.anchor.noise[:, 0] = (1 / torch.from_numpy(stable) - 1).sqrt().clamp(max=LEVEL_NOISE)
        self.profiles.fit(past, stable)
        return [f"The levels' stability on folds, from 0 to 1: {stable.min():.2f} to {stable.max():.2f}."]

    def forward(self, history: Tensor, context: Context) -> Tensor:
        position = context.position if context.position.ndim == 2 else context.position[:, None]
        seq_len, pred_len = self.shape.seq_len, self.shape.pred_len
        given = [self.profiles(position - seq_len, seq_len + pred_len)] if self.profiles else []
        if self.effect:
            marks = context.history_marks, context.horizon_marks
            given.append(torch.cat([self.effect(own) for own in marks], dim=2))
        series = history.mT
        for part in given:
            series = series - part[..., :seq_len]
        return sum((part[..., seq_len:] for part in given), self.extend(series, position % self.period)).mT

    def extend(self, series: Tensor, place: Tensor) -> Tensor:
        """[batch, channel, seq_len] → [batch, channel, pred_len], from a `place` in the cycle."""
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
