"""From series to tokens."""

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from .dropout import Dropout


def position_code(length: int, width: int) -> Tensor:
    """The fixed table [length, width] of sines (even features) and cosines (odd features)."""
    angles = torch.arange(length)[:, None] * 10000 ** (-torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], dim=-1).flatten(1)[:, :width]


def count_patches(length: int, patch_len: int, stride: int) -> int:
    """How many patches `cut_patches` makes of `length` steps."""
    if patch_len > length + stride:
        raise ValueError(
            f"--patch_len {patch_len} is longer than the history of --seq_len {length} "
            f"with its padding of --stride {stride}. Shorten the patch or lengthen the history."
        )
    return (length - patch_len) // stride + 2


def cut_patches(series: Tensor, patch_len: int, stride: int) -> Tensor:
    """[..., time] to [..., patch, patch_len], the last value being repeated for one more stride."""
    padding = series[..., -1:].expand(*series.shape[:-1], stride)
    return torch.cat([series, padding], dim=-1).unfold(-1, patch_len, stride)


class StepEmbedding(nn.Module):
    """A token for each step, from its values, those of its two neighbours (time wraps round) and its marks.

    With `positions`, the fixed code of that many steps is added.
    """

    position: Tensor | None

    def __init__(self, channels: int, marks: int, width: int, rate: float, positions: int = 0) -> None:
        super().__init__()
        self.value = nn.Parameter(torch.randn(width, channels, 3) * (2 / (3 * channels)) ** 0.5)
        self.mark = nn.Parameter((2 * torch.rand(width, marks) - 1) / marks**0.5) if marks else None
        self.register_buffer(
            "position", position_code(positions, width)[:, None] if positions else None, False
        )
        self.drop = Dropout(rate)

    def forward(self, steps: Tensor, marks: Tensor) -> Tensor:
        """[time, batch, channel] and [time, batch, mark] to [time, batch, width]."""
        inputs, weight = [steps.roll(1, dims=0), steps, steps.roll(-1, dims=0)], self.value.mT.flatten(1)
        if self.mark is not None:
            inputs, weight = [*inputs, marks], torch.cat([weight, self.mark], dim=1)
        tokens = linear(torch.cat(inputs, dim=-1), weight)
        return self.drop(tokens if self.position is None else tokens + self.position)
