"""Covariances of the overlapping windows of a series, without forming the windows.

Moving every window on by one step drops the first of each run of consecutive windows and adds one after its
last. So each step's sums follow from those of the step before, and the cost is that of the first step.
"""

import torch
from torch import Tensor

BLOCK = 256  # windows gathered at once


def covariance_of_windows(series: Tensor, starts: Tensor, steps: int) -> Tensor:
    """Of the windows `series[start : start + steps]`, flattened: [steps * channels] squared, divisor N."""
    series = series - series.mean(0)
    channels = series.shape[1]
    windows = series.flatten().unfold(0, steps * channels, channels)
    counts = torch.bincount(starts, minlength=len(windows)).to(series)

    # The first step against every step, and in the last row, every step's sum.
    weights = torch.cat([series[: len(windows)].T * counts, counts[None]])
    sums = sum(
        part @ block for part, block in zip(weights.split(BLOCK, 1), windows.split(BLOCK), strict=True)
    )
    assert isinstance(sums, Tensor)
    scatter = series.new_zeros(steps * channels, steps * channels)
    scatter[:channels], scatter[:, :channels] = sums[:-1], sums[:-1].T

    if steps > 1:
        shorter = series.flatten().unfold(0, (steps - 1) * channels, channels)
        for rows, signs in zip(*(values.split(BLOCK) for values in _run_ends(counts)), strict=True):
            scatter[channels:, channels:].addmm_(shorter[rows].T * signs, shorter[rows])
    blocks = scatter.numpy().reshape(steps, channels, -1)  # NumPy's small operations are quicker
    for step in range(1, steps):
        blocks[step, :, channels:] += blocks[step - 1, :, :-channels]
    mean = sums[-1] / len(starts)
    return scatter.div_(len(starts)).addr_(mean, mean, alpha=-1)


def _run_ends(counts: Tensor) -> tuple[Tensor, Tensor]:
    """The rows at which moving on by one step changes the number of windows that start, and by how much."""
    change = -torch.nn.functional.pad(counts, (1, 1)).diff()
    rows = change.nonzero()[:, 0]
    return rows, change[rows]
