"""DistDF's two discrepancies between Gaussians, mixed with MSE, with gradients in closed form.

Everything here is [channel, batch, time]. A and Â are the centred rows of [history, label] and of
[history, forecast]. They are never concatenated unless the batch is longer than a row: products of
concatenations are sums of products of the parts, and the history's part is the same on both sides.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from distdf._devices import paths_for

FLOOR = 1e-8  # under every square root, as in the reference code


class Centred(NamedTuple):
    """The batch, less its mean window. The functions below reuse `forecast`'s memory for the gradient."""

    history: Tensor | None
    label: Tensor
    forecast: Tensor
    mean_error: Tensor  # [channel, 1, time]

    @property
    def row_length(self) -> int:
        return self.label.shape[2] + (0 if self.history is None else self.history.shape[2])

    def joined(self, future: Tensor) -> Tensor:
        return future if self.history is None else torch.cat([self.history, future], 2)


class Weights(NamedTuple):
    mean: float
    covariance: float
    term: float
    mse: float


class Result(NamedTuple):
    total: Tensor
    term: Tensor
    mse: Tensor
    gradient: Tensor | None  # of the total


def centre(forecast: Tensor, label: Tensor, history: Tensor | None) -> Centred:
    """From [batch, time, channel] in any layout."""
    forecast, forecast_sum = _centre(forecast)
    label, label_sum = _centre(label)
    history = None if history is None else _centre(history)[0]
    return Centred(history, label, forecast, forecast_sum.sub_(label_sum).div_(label.shape[1]))


def _centre(windows: Tensor) -> tuple[Tensor, Tensor]:
    """The centred windows and their sum. The subtraction writes in the layout that batched products want."""
    size, steps, channels = windows.shape
    if windows.is_contiguous():
        total = windows.sum(0).T.contiguous().unsqueeze(1)
    else:
        total = windows.mT.sum(0).unsqueeze(1)
    centred = windows.new_empty(channels, size, steps)
    return torch.sub(windows.permute(2, 0, 1), total, alpha=1 / size, out=centred), total


def _norm(rows: Tensor) -> Tensor:
    """Each channel's Frobenius norm, [channel, 1, 1]."""
    return torch.linalg.vector_norm(rows, dim=(1, 2), keepdim=True)


def _energy(rows: Tensor) -> Tensor:
    return _norm(rows).square_()


def _gram(batch: Centred) -> Tensor:
    """Â Aᵀ, [channel, batch, batch]."""
    gram = torch.bmm(batch.forecast, batch.label.mT)
    return gram if batch.history is None else gram.baddbmm_(batch.history, batch.history.mT)


def bound(batch: Centred, weights: Weights, ridge: float, differentiate: bool) -> Result:
    """sqrt(w_μ ‖μ - μ̂‖² + w_Σ (tr Σ + tr Σ̂ - 2 sqrt(tr ΣΣ̂))), with the ridge added to both covariances."""
    _, label, forecast, mean_error = batch
    channels, size, steps = label.shape
    length = batch.row_length

    # Either way: overlap = ‖Â Aᵀ‖, and agreement = tr Â Aᵀ.
    if size <= length:
        gram = _gram(batch)
        diagonal = gram.diagonal(0, 1, 2)
        overlap, agreement = _norm(gram), diagonal.sum(1).view(-1, 1, 1)
    else:
        predicted, observed = batch.joined(forecast).clone(), batch.joined(label)
        scatter = torch.bmm(observed.mT, observed)
        overlap = _total(torch.bmm(predicted.mT, predicted) * scatter).clamp_min_(0).sqrt_()
        agreement = _total(predicted * observed)
    error = forecast.sub_(label)

    # What follows is on one number a channel, where NumPy takes a fraction of PyTorch's time for each step.
    numbers = torch.stack([overlap, _norm(mean_error), _norm(error), agreement]).numpy()
    with np.errstate(all="ignore"):
        shift, spread = numbers[1] ** 2, numbers[2] ** 2 / size
        traces = spread + numbers[3] * (2 / size)  # ‖Â‖² + ‖A‖² = ‖Â - A‖² + 2 tr Â Aᵀ
        cross = (numbers[0] / size) ** 2 + ridge * (traces + length * ridge)
        root = cross.clip(FLOOR) ** 0.5
        square = weights.mean * shift + weights.covariance * (traces + 2 * length * ridge - 2 * root)
        distance = square.clip(FLOOR) ** 0.5
        term, mse = distance.sum() / channels, (shift + spread).sum() / (channels * steps)
        values = weights.term * term + weights.mse * mse, term, mse

        outer = (square > FLOOR) / distance * (weights.term / (channels * size))
        inner = (cross > FLOOR) / root * outer * -weights.covariance
        on_label = weights.covariance * outer + ridge * inner
        from_mse = 2 * weights.mse / (channels * size * steps)
        factors = weights.mean * outer + from_mse, on_label + from_mse, on_label, inner / size
    total, term, mse = (torch.from_numpy(np.asarray(value, numbers.dtype)) for value in values)
    if not differentiate:
        return Result(total, term, mse, None)

    # The gradient is a weighted sum of the mean error, the error, the label and Â Aᵀ label.
    on_mean, on_error, on_label, on_product = map(torch.from_numpy, factors)
    gradient = torch.addcmul(mean_error.mul_(on_mean), error, on_error, out=error)
    if size <= length:
        gram.mul_(on_product)
        diagonal.add_(on_label[:, 0])
        gradient.baddbmm_(gram, label)
    else:
        gradient.addcmul_(label, on_label).baddbmm_(predicted, scatter[:, :, -steps:] * on_product)
    return Result(total, term, mse, gradient)


def _total(rows: Tensor) -> Tensor:
    return rows.sum((1, 2), keepdim=True)


def bures(batch: Centred, weights: Weights, rooted: bool, differentiate: bool) -> Result:
    """(w_μ ‖μ - μ̂‖² + w_Σ ‖Â - R A‖² / B) / T, with R the rotation of the windows that minimises it.

    R is a minimiser, so holding it constant gives the exact gradient. `rooted` takes a square root in place
    of the division by T.
    """
    history, label, forecast, mean_error = batch
    channels, size, steps = label.shape

    error = forecast - label
    if size <= batch.row_length:
        rotation = _nearest_rotation(_gram(batch))
        history_basis, label_basis = history, label
    else:
        # A = Q·triangle, and Q drops out of R A, so only a matrix as wide as a row is decomposed.
        triangle = torch.linalg.qr(_for_decomposing(batch.joined(label)), mode="r").R.to(label.device)
        rotation = _nearest_rotation(batch.joined(forecast) @ triangle.mT)
        history_basis, label_basis = triangle[:, :, :-steps], triangle[:, :, -steps:]
    residual = forecast.baddbmm_(rotation, label_basis, alpha=-1)
    spread = _energy(residual)
    if history is not None and history_basis is not None:
        spread.add_(_energy(torch.baddbmm(history, rotation, history_basis, alpha=-1)))

    shift = _energy(mean_error)
    square = spread.mul_(weights.covariance / size).add_(shift, alpha=weights.mean)
    distance = square.clamp_min(FLOOR).sqrt_() if rooted else square / steps
    mse = shift.add_(_energy(error), alpha=1 / size).sum().div_(channels * steps)
    term = distance.mean()
    total = torch.add(term * weights.term, mse, alpha=weights.mse)
    if not differentiate:
        return Result(total, term, mse, None)

    slope = (square > FLOOR) / distance if rooted else 2 / steps
    outer = slope * (weights.term / (channels * size))
    on_error = 2 * weights.mse / (channels * size * steps)
    gradient = residual.mul_(outer * weights.covariance).add_(error, alpha=on_error)
    return Result(total, term, mse, gradient.add_(mean_error.mul_(outer * weights.mean + on_error)))


def _nearest_rotation(matrices: Tensor) -> Tensor:
    # The decomposition raises on NaN, and a diverged forecast should give a NaN loss like any other.
    left, _, right = torch.linalg.svd(_for_decomposing(matrices.nan_to_num_(0, 0, 0)), full_matrices=False)
    return torch.bmm(left, right).to(matrices.device)


def _for_decomposing(matrices: Tensor) -> Tensor:
    return matrices.cpu() if paths_for(matrices.device).decompose_on_cpu else matrices
