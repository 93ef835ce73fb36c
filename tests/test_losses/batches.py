"""Inputs and small helpers for the tests of objectives."""

import torch

from distdf.losses import build_loss


def random_batch(size=5, steps=8, channels=3, history=6, dtype=torch.float64, seed=0):
    """Forecast, label and history."""
    generator = torch.Generator().manual_seed(seed)
    lengths = steps, steps, history
    return [torch.randn(size, length, channels, generator=generator).to(dtype) for length in lengths]


def random_series(rows=120, channels=3, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(rows, channels, generator=generator, dtype=torch.float64).cumsum(0) / 5


def ready_loss(name, like, **options):
    """The objective, fitted for forecasts of that shape."""
    loss = build_loss(name, **options).to(torch.promote_types(like.dtype, torch.float32))
    loss.fit(random_series(channels=like.shape[2]), 6, like.shape[1])
    return loss


def value_and_gradient(loss, forecast, *others):
    forecast = forecast.detach().requires_grad_()
    value = loss(forecast, *others)
    return value.detach(), torch.autograd.grad(value, forecast)[0]


def time_last(windows):
    """The same values, in [batch, channel, time] memory."""
    return windows.mT.contiguous().mT
