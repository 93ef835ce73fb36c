"""`_gaussian.bound` in as few operations as a GPU has to launch, and without a wait for any of them.

The linear steps on each channel's few numbers are products with constant matrices. The plain form, which
explains both, is in tests/test_losses/test_distdf.py.
"""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from ._gaussian import FLOOR, Result, Weights


class _Constants(NamedTuple):
    to_radicands: Tensor  # from (‖Â Aᵀ‖², ‖Â‖² + ‖A‖², ‖μ̂ - μ‖²) to (tr ΣΣ̂, the square less its root term)
    radicand_offsets: Tensor
    to_factors: Tensor  # from (1 / (root · distance), 1 / distance) to the gradient's four factors
    factor_offsets: Tensor
    ones: Tensor


def bound(
    forecast: Tensor,
    label: Tensor,
    history: Tensor | None,
    weights: Weights,
    ridge: float,
    differentiate: bool,
) -> Result:
    """From [batch, time, channel] in any layout. The gradient is [channel, batch, time]."""
    size, steps, channels = label.shape
    parts = [part.permute(2, 0, 1) for part in (history, forecast, history, label) if part is not None]
    rows = torch.cat(parts, 2).unflatten(2, (2, -1))
    means = rows.mean(1, keepdim=True)
    predicted, observed = rows.sub_(means).unbind(2)
    mean_error = means[:, :, 0, -steps:] - means[:, :, 1, -steps:]
    length = rows.shape[3]
    product = predicted @ observed.mT @ observed if size <= length else predicted @ (observed.mT @ observed)

    constants = _constants(label.shape, length, weights, ridge, rows.dtype, rows.device)
    numbers = rows.new_empty(3, channels)
    torch.sum(product * predicted, (1, 2), out=numbers[0])
    torch.linalg.vector_norm(rows, dim=(1, 2, 3), out=numbers[1])
    torch.linalg.vector_norm(mean_error, dim=(1, 2), out=numbers[2])
    numbers[1:].square_()
    radicands = torch.addmm(constants.radicand_offsets, constants.to_radicands, numbers)
    (cross, square), (root, distance) = radicands, numbers[:2]
    torch.sqrt(cross.clamp_min(FLOOR), out=root)
    torch.sqrt(square.sub_(root, alpha=2 * weights.covariance).clamp_min(FLOOR), out=distance)

    term, mse = distance.mean(), torch.nn.functional.mse_loss(forecast, label)
    total = torch.addr(mse, term[None], constants.ones, beta=weights.mse, alpha=weights.term).view(())
    if not differentiate:
        return Result(total, term, mse, None)

    slopes = radicands.gt_(FLOOR).div_(numbers[:2])
    slopes[0].mul_(slopes[1])
    factors = torch.addmm(constants.factor_offsets, constants.to_factors, slopes)
    on_product, on_forecast, on_label, on_mean = factors[:, :, None, None]
    gradient = product[:, :, -steps:] * on_product
    gradient.addcmul_(predicted[:, :, -steps:], on_forecast).addcmul_(observed[:, :, -steps:], on_label)
    return Result(total, term, mse, gradient.addcmul_(mean_error, on_mean))


@lru_cache(maxsize=16)
@torch.inference_mode(False)
def _constants(
    shape: torch.Size, length: int, weights: Weights, ridge: float, dtype: torch.dtype, device: torch.device
) -> _Constants:
    size, steps, channels = shape
    outer, from_mse = weights.term / (channels * size), 2 * weights.mse / (channels * size * steps)
    spread = weights.covariance * outer
    tables = (
        [[size**-2, ridge / size, 0], [0, weights.covariance / size, weights.mean]],
        [[length * ridge**2], [2 * length * ridge * weights.covariance]],
        [[-spread / size, 0], [-spread * ridge, spread], [0, 0], [0, weights.mean * outer]],
        [[0], [from_mse], [-from_mse], [from_mse]],
        [1],
    )
    return _Constants(*(torch.tensor(table, dtype=dtype).to(device) for table in tables))
