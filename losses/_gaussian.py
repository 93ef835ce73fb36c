"""DistDF's two discrepancies between Gaussians, mixed with MSE, with gradients in closed form.

Everything here is [channel, batch, time]. A and Â are the centred rows of [history, label] and of
[history, forecast]. They are never concatenated unless the batch is longer than a row: products of
concatenations are sums of products of the parts, and the history's part is the same on both sides.
"""

from typing import NamedTuple

import torch
from torch import Tensor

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
    discrepancy: Tensor
    mse: Tensor
    gradient: Tensor | None  # of the weighted sum of the two


def centre(forecast: Tensor, label: Tensor, history: Tensor | None) -> Centred:
    """From [batch, time, channel] in any layout."""
    forecast, forecast_mean = _centre(forecast)
    label, label_mean = _centre(label)
    history = None if history is None else _centre(history)[0]
    return Centred(history, label, forecast, forecast_mean.sub_(label_mean))


def _centre(windows: Tensor) -> tuple[Tensor, Tensor]:
    """The subtraction writes in the layout that batched products want, so no copy is made for it."""
    rows = windows.permute(2, 0, 1)
    mean = rows.sum(1, keepdim=True).div_(rows.shape[1])
    return torch.sub(rows, mean, out=rows.new_empty(rows.shape)), mean


def _energy(rows: Tensor) -> Tensor:
    """Each channel's sum of squares, [channel, 1, 1]."""
    return torch.linalg.vector_norm(rows, dim=(1, 2), keepdim=True).square_()


def _gram(batch: Centred) -> Tensor:
    """Â Aᵀ, [channel, batch, batch]."""
    gram = torch.bmm(batch.forecast, batch.label.mT)
    return gram if batch.history is None else gram.baddbmm_(batch.history, batch.history.mT)


def bound(batch: Centred, weights: Weights, ridge: float, differentiate: bool) -> Result:
    """sqrt(w_μ ‖μ - μ̂‖² + w_Σ (tr Σ + tr Σ̂ - 2 sqrt(tr ΣΣ̂))), with the ridge added to both covariances."""
    history, label, forecast, mean_error = batch
    channels, size, steps = label.shape
    length = batch.row_length

    energy = _energy(label).add_(_energy(forecast))
    if history is not None:
        energy.add_(_energy(history), alpha=2)
    # Either way, overlap = ‖Â Aᵀ‖, and left @ right = Â Aᵀ label is half the gradient of its square.
    if size <= length:
        left, right = _gram(batch), label
        overlap = torch.linalg.vector_norm(left, dim=(1, 2), keepdim=True)
    else:
        left, rows = batch.joined(forecast).clone(), batch.joined(label)
        scatter = torch.bmm(rows.mT, rows)
        right = scatter[:, :, -steps:]
        overlap = torch.bmm(left.mT, left).mul_(scatter).sum((1, 2), keepdim=True).clamp_min_(0).sqrt_()

    traces = energy.div_(size).add_(length * ridge)  # tr Σ + tr Σ̂, with one of the two ridges
    cross = torch.addcmul(traces * ridge, overlap, overlap, value=size**-2)
    root = cross.clamp_min(FLOOR).sqrt_()
    shift = _energy(mean_error)
    square = traces.add_(length * ridge).sub_(root, alpha=2).mul_(weights.covariance)
    square.add_(shift, alpha=weights.mean)
    distance = square.clamp_min(FLOOR).sqrt_()

    error = forecast.sub_(label)
    mse = shift.add_(_energy(error), alpha=1 / size).sum().div_(channels * steps)
    if not differentiate:
        return Result(distance.mean(), mse, None)

    outer = (square > FLOOR).div(distance).mul_(weights.term / (channels * size))
    inner = (cross > FLOOR).div(root).mul_(outer).mul_(-weights.covariance)
    on_forecast = torch.add(inner * ridge, outer, alpha=weights.covariance)
    on_error = 2 * weights.mse / (channels * size * steps)
    mean_error.mul_(outer.mul_(weights.mean).add_(on_error))
    gradient = torch.addcmul(mean_error, error, on_forecast + on_error, out=error)
    gradient.addcmul_(label, on_forecast).baddbmm_(left.mul_(inner), right, alpha=1 / size)
    return Result(distance.mean(), mse, gradient)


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
        triangle = torch.linalg.qr(batch.joined(label), mode="r").R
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
    if not differentiate:
        return Result(distance.mean(), mse, None)

    slope = (square > FLOOR) / distance if rooted else 2 / steps
    outer = slope * (weights.term / (channels * size))
    on_error = 2 * weights.mse / (channels * size * steps)
    gradient = residual.mul_(outer * weights.covariance).add_(error, alpha=on_error)
    return Result(distance.mean(), mse, gradient.add_(mean_error.mul_(outer * weights.mean + on_error)))


def _nearest_rotation(matrices: Tensor) -> Tensor:
    # The decomposition raises on NaN, and a diverged forecast should give a NaN loss like any other.
    left, _, right = torch.linalg.svd(matrices.nan_to_num_(0, 0, 0), full_matrices=False)
    return torch.bmm(left, right)
