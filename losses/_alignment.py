"""Soft alignment of forecast with label, in chunks of windows that bound the memory it takes."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from distdf._devices import paths_for

from . import _alignment_gpu, _alignment_sweep

Recursion = Callable[[Tensor, float, float | None], tuple[Tensor, Tensor]]

# Cells of the cost matrices in a chunk. With the recursion's tables, each takes up to 32 bytes on the CPU,
# where small chunks stay in the cache, and 40 on a GPU, where large ones save launches.
CPU_CELLS = 2**20
MOST_CELLS = 2**24
SWEPT_CELLS = 2**21  # autograd keeps over 400 bytes for each


class Alignment(NamedTuple):
    """Means over the windows."""

    shape: Tensor
    temporal: Tensor
    gradient: Tensor


def soft_align(
    forecast: Tensor, label: Tensor, temperature: float, shape_weight: float | None = None
) -> Alignment:
    """The gradient is that of `shape_weight * shape + (1 - shape_weight) * temporal`; with None, of shape."""
    home = forecast.device
    device = torch.device("cpu") if paths_for(home).alignment == "cpu" else home
    forecast, label = forecast.detach().to(device), label.detach().to(device)
    size, steps, _ = forecast.shape
    recursion, chunk = _plan(device, steps)
    precise = torch.float64  # float32 loses up to 1% of the gradient at long horizons
    room = forecast.new_empty((min(chunk, size), steps, steps), dtype=precise)
    gradient = torch.empty_like(forecast)
    shapes, temporals = [], []
    for first in range(0, size, chunk):
        windows = slice(first, first + chunk)
        level = label[windows].mean(1, keepdim=True).to(precise)  # it would swamp the differences
        predicted, observed = forecast[windows] - level, label[windows] - level
        # ‖y - ŷ‖² = [y, ‖y‖², 1] · [-2ŷ, 1, ‖ŷ‖²], so one product gives every cost.
        ones = torch.ones_like(observed[:, :, :1])
        rows = torch.cat([observed, _squares(observed), ones], 2)
        columns = torch.cat([-2 * predicted, ones, _squares(predicted)], 2)
        costs = torch.bmm(rows, columns.mT, out=room[: len(rows)])
        shape, temporal = recursion(costs, temperature, shape_weight)
        pulled = torch.bmm(rows.mT, costs).mT
        gradient[windows] = (predicted * pulled[:, :, -1:] - pulled[:, :, :-2]) * (2 / size)
        # The recursion may route around a NaN, which must still show.
        shapes.append(shape + 0 * (rows[:, :, -2] + columns[:, :, -1]).sum(1))
        temporals.append(temporal)
    shape, temporal = (torch.cat(terms).mean().to(forecast).to(home) for terms in (shapes, temporals))
    return Alignment(shape, temporal, gradient.to(home))


def _squares(windows: Tensor) -> Tensor:
    return windows.square().sum(2, keepdim=True)


def _plan(device: torch.device, steps: int) -> tuple[Recursion, int]:
    """The recursion for that device, and how many windows it gets at once."""
    most = max(1, MOST_CELLS // steps**2)
    if paths_for(device).alignment == "sweep":
        return _alignment_sweep.align, max(1, SWEPT_CELLS // steps**2)
    if paths_for(device).alignment == "triton":
        return _alignment_gpu.align, most
    from . import _alignment_kernel

    one_turn = _alignment_kernel.LANES * torch.get_num_threads()
    turns = max(1, CPU_CELLS // (one_turn * steps**2))
    return _alignment_kernel.align, min(turns * one_turn, max(most, _alignment_kernel.LANES))
