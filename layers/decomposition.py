"""The trend of a series, as a moving average."""

import torch
from torch import Tensor


def moving_average_matrix(length: int, width: int) -> Tensor:
    """The [length, length] matrix A for which `A @ series` is the centred mean over `width` (odd) steps.

    The end values repeat beyond the series. As a matrix, the average can be folded into a linear map.
    """
    sources = (torch.arange(length)[:, None] + torch.arange(width) - width // 2).clamp(0, length - 1)
    return torch.zeros(length, length).scatter_add_(1, sources, torch.ones(length, width)) / width
