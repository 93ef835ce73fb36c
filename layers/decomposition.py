"""The trend of a series, as a moving average."""

import torch
from torch import Tensor, nn


def moving_average_matrix(length: int, width: int) -> Tensor:
    """The [length, length] matrix A for which `A @ series` is the centred mean over `width` (odd) steps.

    The end values repeat beyond the series. As a matrix, the average can be folded into a linear map.
    """
    sources = (torch.arange(length)[:, None] + torch.arange(width) - width // 2).clamp(0, length - 1)
    return torch.zeros(length, length).scatter_add_(1, sources, torch.ones(length, width)) / width


class MovingAverage(nn.Module):
    """The centred moving average along the first axis of [time, ...]; with several `widths`, their mean."""

    matrix: Tensor

    def __init__(self, length: int, *widths: int) -> None:
        super().__init__()
        matrices = torch.stack([moving_average_matrix(length, width) for width in widths])
        self.register_buffer("matrix", matrices.mean(dim=0), False)

    def forward(self, steps: Tensor) -> Tensor:
        return (self.matrix @ steps.flatten(1)).unflatten(1, steps.shape[1:])
