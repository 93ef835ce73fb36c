"""SCINet: a tree splits the sequence into even and odd steps, which rescale and correct each other.

Liu et al., "SCINet: Time Series Modeling and Forecasting with Sample Convolution and Interaction",
NeurIPS 2022. This is Time-Series-Library's simplified form. Output and input gradient match the
implementation published with DistDF.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from einops import rearrange
from torch import Tensor, nn

from distdf._checks import Checked
from distdf.layers.normalization import measure
from distdf.models import Context, Forecaster, Shape

LEVELS = 4
KERNEL = 5


@dataclass(frozen=True)
class Options(Checked):
    d_layers: Annotated[Literal[1, 2], "stacked trees"] = 1


def pick_steps(sequences: Tensor, steps: Tensor) -> Tensor:
    """From [batch, sequence, channel, time], the `steps` [sequence, step] of each sequence."""
    return sequences.gather(3, steps[:, None].expand(sequences.shape[0], -1, sequences.shape[2], -1))


class Filters(nn.Module):
    """A filter of its own for each sequence of [batch, sequence, channel, time], as grouped convolutions."""

    padded_steps: Tensor

    def __init__(self, channels: int, lengths: list[int]) -> None:
        super().__init__()
        width = len(lengths) * channels
        self.first = nn.Conv1d(width, width, KERNEL, groups=len(lengths))
        self.second = nn.Conv1d(width, width, KERNEL, groups=len(lengths))
        span = range(1 - KERNEL, max(lengths) + KERNEL - 1)
        steps = [[min(max(step, 0), length - 1) for step in span] for length in lengths]
        self.register_buffer("padded_steps", torch.tensor(steps), False)

    def forward(self, sequences: Tensor) -> Tensor:
        padded = pick_steps(sequences, self.padded_steps).flatten(1, 2)
        return self.second(nn.functional.leaky_relu(self.first(padded))).tanh().view_as(sequences)


class Level(nn.Module):
    """All nodes of one depth. Their lengths may differ by one; a shorter node's last column is never read."""

    interleaved_steps: Tensor
    signs: Tensor

    def __init__(self, channels: int, lengths: list[int]) -> None:
        super().__init__()
        halves = [(length + 1) // 2 for length in lengths for _ in ("even", "odd")]
        self.rescale = Filters(channels, halves)
        self.correct = Filters(channels, halves)
        steps = [[min(step, length - 1) for step in range(2 * max(halves))] for length in lengths]
        self.register_buffer("interleaved_steps", torch.tensor(steps), False)
        self.register_buffer("signs", torch.tensor([1.0, -1.0] * len(lengths))[:, None, None], False)

    def forward(self, nodes: Tensor) -> Tensor:
        halves = rearrange(
            pick_steps(nodes, self.interleaved_steps), "b n c (t half) -> b (n half) c t", half=2
        )
        halves = halves * swap_halves(self.rescale(halves)).exp()
        return halves + self.signs * swap_halves(self.correct(halves))


def swap_halves(halves: Tensor) -> Tensor:
    return halves.unflatten(1, (-1, 2)).flip(2).flatten(1, 2)


class Tree(nn.Module):
    time_order: Tensor

    def __init__(self, channels: int, length: int) -> None:
        super().__init__()
        self.levels = nn.Sequential()
        nodes = [range(length)]  # the steps that each node holds
        for _ in range(LEVELS):
            self.levels.append(Level(channels, [len(node) for node in nodes]))
            nodes = [node[half::2] for node in nodes for half in (0, 1)]
        places = {
            step: leaf * len(nodes[0]) + t for leaf, node in enumerate(nodes) for t, step in enumerate(node)
        }
        self.register_buffer("time_order", torch.tensor([places[step] for step in range(length)]), False)

    def forward(self, series: Tensor) -> Tensor:
        leaves = rearrange(self.levels(series[:, None]), "b leaf c t -> b c (leaf t)")
        return leaves.index_select(2, self.time_order)


class Model(Forecaster):
    source = "Liu et al., NeurIPS 2022"
    mixes_channels = True
    position_table: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        shortest = 2 ** (LEVELS - 1)
        if shape.seq_len < shortest:
            raise ValueError(f"SCINet's tree needs a --seq_len of at least {shortest}, not {shape.seq_len}.")
        lengths = [shape.seq_len, shape.seq_len + shape.pred_len][: options.d_layers]
        self.trees = nn.ModuleList(Tree(shape.channels, length) for length in lengths)
        self.readouts = nn.ModuleList(nn.Linear(length, shape.pred_len, bias=False) for length in lengths)
        sines = (shape.channels + 1) // 2
        angles = 10000 ** (-torch.arange(sines)[:, None] / max(sines - 1, 1)) * torch.arange(shape.seq_len)
        self.register_buffer(
            "position_table", torch.cat([angles.sin(), angles.cos()])[: shape.channels], False
        )

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure(history.mT)
        series = scale.normalize(history.mT) + self.position_table
        forecast = series[..., :0]  # a second tree reads the history followed by the first one's forecast
        for tree, readout in zip(self.trees, self.readouts, strict=True):
            known = torch.cat([series, forecast], dim=-1)
            forecast = readout(known + tree(known))
        return scale.restore(forecast).mT
