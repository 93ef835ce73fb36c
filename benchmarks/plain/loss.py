"""DistDF's `bound`, from two dense covariance matrices a channel."""

import torch
from torch import Tensor

from .cases import RIDGE


def moments(history: Tensor, horizon: Tensor) -> tuple[Tensor, Tensor]:
    rows = torch.cat([history, horizon], dim=1).permute(2, 0, 1).contiguous()  # [channel, batch, time]
    mean = rows.mean(dim=1, keepdim=True)
    centred = rows - mean
    ridge = RIDGE * torch.eye(rows.shape[2], dtype=rows.dtype)
    return mean, torch.baddbmm(ridge, centred.mT / len(history), centred)


def trace(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=1, dim2=2).sum(dim=1)


def dense_discrepancy(forecast: Tensor, label: Tensor, history: Tensor, var_weight: float) -> Tensor:
    forecast_mean, forecast_covariance = moments(history, forecast)
    label_mean, label_covariance = moments(history, label)
    overlap = trace(forecast_covariance @ label_covariance).clamp_min(1e-8).sqrt()
    spread = trace(forecast_covariance) + trace(label_covariance) - 2 * overlap
    shift = (forecast_mean - label_mean).square().sum(dim=(1, 2))
    return (shift + var_weight * spread).clamp_min(1e-8).sqrt().mean()
