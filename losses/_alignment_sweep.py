"""The Soft-DTW and DILATE recursions in plain PyTorch, one anti-diagonal at a time, for any device."""

import torch
from torch import Tensor, nn


def align(costs: Tensor, temperature: float, shape_weight: float | None) -> tuple[Tensor, Tensor]:
    """Each window's soft alignment cost (shape) and expected delay penalty (temporal).

    `costs`, [windows, steps, steps], is overwritten with the derivative in it of
    `shape_weight * shape + (1 - shape_weight) * temporal`. With a weight of None, temporal is left at 0 and
    the derivative is that of shape.
    """
    steps = costs.shape[1]
    diagonals = _diagonals(steps)
    totals = nn.functional.pad(costs / temperature, (1, 0, 1, 0), value=torch.inf).flatten(1)
    totals[:, 0] = 0
    if shape_weight is not None:
        times = torch.arange(steps, dtype=costs.dtype, device=costs.device) / steps
        delays = nn.functional.pad((times[:, None] - times).square().expand_as(costs), (1, 0, 1, 0)).flatten(
            1
        )

    shares, tangents = [], []
    for cells, predecessors in diagonals:
        logits = torch.stack([totals[:, one] for one in predecessors]).neg_()
        totals[:, cells] -= logits.logsumexp(0)
        shares.append(logits.softmax(0))
        if shape_weight is not None:
            inherited = torch.stack([delays[:, one] for one in predecessors])
            expected = (shares[-1] * inherited).sum(0)
            delays[:, cells] += expected
            tangents.append((expected - inherited).mul_(shares[-1]))
    shape = totals[:, -1] * temperature
    temporal = torch.zeros_like(shape) if shape_weight is None else delays[:, -1].clone()

    visits = slopes = totals.zero_()
    visits[:, -1] = 1
    if shape_weight is not None:
        slopes = torch.mul(visits, shape_weight, out=delays)
    for cells, predecessors in reversed(diagonals):
        share = shares.pop()
        if shape_weight is not None:
            gain = (1 - shape_weight) / temperature
            moved = torch.addcmul(share * slopes[:, cells], tangents.pop(), visits[:, cells], value=gain)
            _hand_back(slopes, predecessors, moved)
        _hand_back(visits, predecessors, share * visits[:, cells])
    costs.copy_(slopes.unflatten(1, (steps + 1, steps + 1))[:, 1:, 1:])
    return shape, temporal


def _hand_back(table: Tensor, predecessors: list[slice], amounts: Tensor) -> None:
    for cells, amount in zip(predecessors, amounts, strict=True):
        table[:, cells].add_(amount)


def _diagonals(steps: int) -> list[tuple[slice, list[slice]]]:
    """Each anti-diagonal and its three predecessors, as slices of a flat table with a border."""
    diagonals = []
    for row_plus_column in range(2, 2 * steps + 1):
        first_row, last_row = max(1, row_plus_column - steps), min(steps, row_plus_column - 1)
        start, stop = first_row * steps + row_plus_column, last_row * steps + row_plus_column + 1
        cells, *predecessors = (
            slice(start - back, stop - back, steps) for back in (0, 1, steps + 1, steps + 2)
        )
        diagonals.append((cells, predecessors))
    return diagonals
