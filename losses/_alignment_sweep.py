"""The Soft-DTW and DILATE recursions as their papers state them, left to autograd, for any device."""

import torch
from torch import Tensor
from torch.nn.functional import pad

_OUTSIDE = 1e200  # the cost of a cell beyond the matrix; infinity would make second derivatives NaN


@torch.inference_mode(False)
@torch.enable_grad()
def align(costs: Tensor, temperature: float, shape_weight: float | None) -> tuple[Tensor, Tensor]:
    """Each window's soft alignment cost (shape) and expected delay penalty (temporal).

    `costs`, [windows, steps, steps] in float64, is overwritten with the derivative in it of
    `shape_weight * shape + (1 - shape_weight) * temporal`. With a weight of None, temporal is left at 0 and
    the derivative is that of shape.
    """
    cells, steps = costs.clone().requires_grad_(), costs.shape[1]
    # Moving row i on by i places makes each anti-diagonal a column.
    skewed = pad(cells, (0, steps), value=_OUTSIDE).flatten(1)[:, :-steps].unflatten(1, (steps, -1))
    left, *diagonals = skewed.unbind(2)
    corner = torch.full_like(left, _OUTSIDE)
    for diagonal in diagonals:
        up = pad(left[:, :-1], (1, 0), value=_OUTSIDE)
        least = -temperature * (torch.stack([left, up, corner]) / -temperature).logsumexp(0)
        left, corner = diagonal + least, up
    shape, temporal = left[:, -1], torch.zeros_like(left[:, -1])
    (slopes,) = torch.autograd.grad(shape.sum(), cells, create_graph=shape_weight is not None)
    if shape_weight is not None:  # shape's slopes are the expected alignment
        times = torch.arange(steps, dtype=costs.dtype, device=costs.device) / steps
        temporal = (slopes * (times[:, None] - times).square()).sum((1, 2))
        (slopes,) = torch.autograd.grad((shape_weight * shape + (1 - shape_weight) * temporal).sum(), cells)
    costs.detach().copy_(slopes.detach())  # they may have been made in inference mode
    return shape.detach(), temporal.detach()
