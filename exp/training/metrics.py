"""Forecast errors, accumulated as a stream: memory does not grow with the number of windows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor


class Errors:
    """Sums of squared and absolute errors for each step and channel. Filled-in labels are left out.

    With several `series`, they are also kept for each series and channel.
    """

    def __init__(self, steps: int, channels: int, series: int = 1) -> None:
        # In float64 on the CPU: not every device has it.
        self._sums = torch.zeros(3, channels, steps, dtype=torch.float64)
        self._by_series = torch.zeros(3, series, channels, dtype=torch.float64) if series > 1 else None

    def add(
        self, forecast: Tensor, label: Tensor, observed: Tensor | None = None, series: Tensor | None = None
    ) -> None:
        error = label.transpose(1, 2) - forecast.transpose(1, 2)
        squared, absolute, count = self._sums
        if observed is None:
            count += len(error)
        else:
            error.masked_fill_(~observed.transpose(1, 2), 0)
            count += observed.sum(0).T.cpu()
        absolute += error.abs_().sum(0).cpu()
        if self._by_series is not None and series is not None:
            counted = torch.ones_like(error) if observed is None else observed.mT.to(error.dtype)
            sums = torch.stack([part.sum(2) for part in (error.square(), error, counted)])
            self._by_series.index_add_(1, series, sums.cpu().double())
        squared += error.square_().sum(0).cpu()

    def by_series(self) -> np.ndarray:
        """The sums of squared errors and of absolute errors, and the counts: [3, series, channels]."""
        return (self._sums.sum(2)[:, None] if self._by_series is None else self._by_series).numpy()

    def means(self, scale: np.ndarray | None = None, axis: int | None = None) -> dict[str, Any]:
        """`mse` and `mae` over `axis` of [channel, step], each channel's errors multiplied by `scale`.

        With a `scale` of [series, channels], the axes are [channel, series].
        """
        squared, absolute, count = self._sums.numpy()
        if scale is not None:
            if scale.ndim == 2:
                squared, absolute, count = self.by_series().swapaxes(1, 2)
            factor = np.atleast_2d(scale).T
            squared, absolute = squared * factor**2, absolute * factor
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


class Pinball:
    """Twice the mean pinball loss over `levels`: for a forecast with no spread, that is its MAE."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels, self._total, self._count = levels, 0.0, 0

    def add(self, quantiles: Tensor, label: Tensor, observed: Tensor | None = None) -> None:
        error = label[..., None] - quantiles
        losses = (error.abs() + (2 * error.new_tensor(self.levels) - 1) * error).mean(dim=-1)
        losses = losses if observed is None else losses[observed]
        self._total, self._count = self._total + losses.sum().item(), self._count + losses.numel()

    def mean(self) -> float:
        return self._total / self._count if self._count else math.nan
