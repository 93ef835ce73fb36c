"""Lets a loss that knows its gradient in closed form hand it to autograd."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from ._options import LossError

_ONLY_BACKWARD = (
    "This objective has its gradient in closed form, and no second derivative: call backward without "
    "create_graph. DistDF's bound and DualMAE have every derivative within distdf.layers.plain_paths()."
)


def wants_gradient(forecast: Tensor) -> bool:
    return forecast.requires_grad and torch.is_grad_enabled()


def with_gradient(value: Tensor, forecast: Tensor, gradient: Tensor | None) -> Tensor:
    """`value`, whose derivative in `forecast` is `gradient`: of the same shape, in any memory layout."""
    if forward_ad.unpack_dual(forecast).tangent is not None:  # it would come out as 0
        raise LossError(_ONLY_BACKWARD)
    return value if gradient is None else _KnownGradient.apply(forecast, value, gradient)


class _KnownGradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, forecast: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
        context.save_for_backward(gradient)
        context.channels_last = forecast.is_contiguous()
        return value.detach()

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, None, None]:
        if torch.is_grad_enabled():
            raise LossError(_ONLY_BACKWARD)
        (gradient,) = context.saved_tensors
        batch, steps, channels = gradient.shape
        # The product lands in the forecast's own layout, which saves the model a copy.
        strides = (steps * channels, channels, 1) if context.channels_last else (steps * channels, 1, steps)
        scaled = gradient.new_empty_strided(gradient.shape, strides)
        return torch.mul(gradient, outer, out=scaled), None, None
