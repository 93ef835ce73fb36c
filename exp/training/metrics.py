"""Forecast errors, accumulated as a stream: memory does not grow with the number of windows."""

from typing import Any

import numpy as np
import torch
from torch import Tensor


class Errors:
    """Sums of squared and absolute errors for each step and channel. Filled-in labels are left out."""

    def __init__(self, steps: int, channels: int) -> None:
        # In float64 on the CPU: not every device has it.
        self._sums = torch.zeros(3, channels, steps, dtype=torch.float64)

    def add(self, forecast: Tensor, label: Tensor, observed: Tensor | None = None) -> None:
        error = label.transpose(1, 2) - forecast.transpose(1, 2)
        squared, absolute, count = self._sums
        if observed is None:
            count += len(error)
        else:
            error.masked_fill_(~observed.transpose(1, 2), 0)
            count += observed.sum(0).T.cpu()
        absolute += error.abs_().sum(0).cpu()
        squared += error.square_().sum(0).cpu()

    def means(self, scale: np.ndarray | None = None, axis: int | None = None) -> dict[str, Any]:
        """`mse` and `mae` over `axis` of [channel, step], each channel's errors multiplied by `scale`."""
        squared, absolute, count = self._sums.numpy()
        if scale is not None:
            squared, absolute = squared * scale[:, None] ** 2, absolute * scale[:, None]
        with np.errstate(invalid="ignore"):  # a channel may have no observed label
            return {
                "mse": (squared.sum(axis) / count.sum(axis)).tolist(),
                "mae": (absolute.sum(axis) / count.sum(axis)).tolist(),
            }

    def summary(self, scale: np.ndarray) -> dict[str, Any]:
        return {**self.means(), "original_units": self.means(scale)}

    def report(self, scale: np.ndarray, channels: list[str]) -> dict[str, Any]:
        """The summary, and the errors of each channel and each step."""
        return {
            **self.summary(scale),
            "per_channel": {"name": channels, **self.means(axis=1), "original_units": self.means(scale, 1)},
            "per_step": self.means(axis=0),
        }
