"""Forecast errors, accumulated as a stream: memory does not grow with the number of windows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distdf._devices import upload


def summable(values: Tensor) -> Tensor:
    """In float64, on the same device, so that adding them up makes nothing wait. MPS lacks that type."""
    return (values.cpu() if values.is_mps else values).double()


class Errors:
    """Sums of squared and absolute errors for each step and channel. Filled-in labels are left out.

    With several `series`, they are also kept for each series and channel.
    """

    def __init__(self, steps: int, channels: int, series: int = 1) -> None:
        self._sums = torch.zeros(3, channels, steps, dtype=torch.float64)
        self._by_series = torch.zeros(3, series, channels, dtype=torch.float64) if series > 1 else None

    def add(
        self, forecast: Tensor, label: Tensor, observed: Tensor | None = None, series: Tensor | None = None
    ) -> None:
        """Tensors are [batch, step, channel] on any one device, and `series` is [batch] on the CPU."""
        error = label.mT - forecast.mT
        if observed is not None:
            error.masked_fill_(~observed.mT, 0)
        absolute = summable(error.abs_().sum(0))
        if self._by_series is not None and series is not None:
            counted = torch.ones_like(error) if observed is None else observed.mT.to(error.dtype)
            sums = summable(torch.stack([part.sum(2) for part in (error.square(), error, counted)]))
            self._by_series = upload(self._by_series, sums.device)
            self._by_series.index_add_(1, upload(series, sums.device), sums)
        self._sums = upload(self._sums, absolute.device)
        self._sums[0].add_(summable(error.square_().sum(0)))
        self._sums[1].add_(absolute)
        self._sums[2].add_(len(error) if observed is None else summable(observed.sum(0).T))

    def by_series(self) -> np.ndarray:
        """The sums of squared errors and of absolute errors, and the counts: [3, series, channels]."""
        return (self._sums.sum(2)[:, None] if self._by_series is None else self._by_series).cpu().numpy()

    def means(self, scale: np.ndarray | None = None, axis: int | None = None) -> dict[str, Any]:
        """`mse` and `mae` over `axis` of [channel, step], each channel's errors multiplied by `scale`.

        With a `scale` of [series, channels], the axes are [channel, series].
        """
        squared, absolute, count = self._sums.cpu().numpy()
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


class Mean:
    """The mean of the observed entries of many tensors. Only `value` waits for their device."""

    def __init__(self) -> None:
        self._total: Tensor | float = 0.0
        self._count: Tensor | float = 0.0

    def add(self, values: Tensor, observed: Tensor | None = None) -> None:
        self._total += summable((values if observed is None else values.masked_fill(~observed, 0)).sum())
        self._count += values.numel() if observed is None else summable(observed.sum())

    def value(self) -> float:
        return float(self._total) / (float(self._count) or math.nan)


def pinball(quantiles: Tensor, label: Tensor, levels: Sequence[float]) -> Tensor:
    """Twice each label's mean pinball loss over `levels`: with no spread, that is its absolute error."""
    error = label[..., None] - quantiles
    slopes = 2 * upload(torch.tensor(levels, dtype=error.dtype), error.device) - 1
    return (error.abs() + slopes * error).mean(dim=-1)
