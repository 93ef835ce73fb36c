"""Instance normalisation: a window is forecast in units of its own level and spread.

Published models differ in which statistics carry a gradient. That changes nothing in direct training, but it
does when forecasts are fed back, so each model says what its authors did.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

EPSILON = 1e-5


class Scale(NamedTuple):
    """The level and spread of series [..., time], each [..., 1]."""

    level: Tensor
    spread: Tensor

    def normalize(self, series: Tensor) -> Tensor:
        return (series - self.level) / self.spread

    def restore(self, series: Tensor) -> Tensor:
        return series * self.spread + self.level


def full_precision(values: Tensor) -> Tensor:
    """`values` in float32, unless they are in float64 already."""
    return values.to(torch.promote_types(values.dtype, torch.float32))


def moments(series: Tensor, unbiased: bool = False) -> tuple[Tensor, Tensor]:
    """The mean and variance along the last axis. Two passes are faster than `torch.var_mean`'s one."""
    series = full_precision(series)
    mean = series.mean(dim=-1, keepdim=True)
    degrees = max(series.shape[-1] - unbiased, 1)
    return mean, (series - mean).square().sum(dim=-1, keepdim=True) / degrees


def measure(series: Tensor, enabled: bool = True) -> Scale:
    """The mean, which carries no gradient, and the standard deviation; if not `enabled`, 0 and 1."""
    if not enabled:
        return Scale(series.new_zeros(1), series.new_ones(1))
    mean, variance = moments(series)
    return Scale(mean.detach(), (variance + EPSILON).sqrt())


def measure_unbiased(series: Tensor, enabled: bool = True) -> Scale:
    """The mean and the unbiased standard deviation, which both carry a gradient."""
    if not enabled:
        return measure(series, enabled=False)
    mean, variance = moments(series, unbiased=True)
    return Scale(mean, (variance + EPSILON).sqrt())


class ChannelAffine(nn.Module):
    """A learned gain and shift for each channel of [batch, channel, time]."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.ones(channels, 1))
        self.bias = nn.Parameter(torch.zeros(channels, 1))

    def forward(self, series: Tensor) -> Tensor:
        return series * self.weight + self.bias

    def undo(self, series: Tensor) -> Tensor:
        return (series - self.bias) / (self.weight + EPSILON**2)
