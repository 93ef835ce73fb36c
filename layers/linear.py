"""Linear maps. On x86 CPUs the products with many rows go to oneDNN, which gains on tall, narrow ones."""

from typing import Any

import torch
from torch import Tensor, nn

from .eager import on_eager_cpu
from .products import all_go_to_onednn

HAS_ONEDNN = (
    torch.backends.mkl.is_available()
    and torch.backends.mkldnn.is_available()
    and hasattr(torch.ops.mkldnn, "_linear_pointwise")
)
FEWEST_ROWS = 8192  # with fewer, MKL is as fast or faster
FEWEST_WEIGHTS = 4096


class _OneDnnLinear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, rows: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        ctx.save_for_backward(rows, weight)
        return torch.ops.mkldnn._linear_pointwise(rows, weight, bias, "none", [], "")

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        rows, weight = ctx.saved_tensors
        for_rows, for_weight, for_bias = ctx.needs_input_grad
        return (
            linear(gradient, weight.T, fewest_rows=1) if for_rows else None,
            gradient.T @ rows if for_weight else None,  # MKL is the faster at this shape
            gradient.sum(0) if for_bias else None,
        )


def linear(
    values: Tensor, weight: Tensor, bias: Tensor | None = None, fewest_rows: int | None = None
) -> Tensor:
    """A replacement for `nn.functional.linear`. Very wide maps gain from oneDNN at `fewest_rows` already."""
    if (
        HAS_ONEDNN
        and on_eager_cpu(values)
        and not all_go_to_onednn()
        and weight.numel() >= FEWEST_WEIGHTS
        and values.numel() >= (fewest_rows or FEWEST_ROWS) * weight.shape[1]
        and values.dtype == weight.dtype == torch.float32
        and not torch.is_autocast_enabled("cpu")
    ):
        # oneDNN reads a weight that is stored by rows or by columns, and a bias without gaps.
        weight = weight if weight.T.is_contiguous() else weight.contiguous()
        bias = None if bias is None else bias.contiguous()
        rows = values.reshape(-1, values.shape[-1]).contiguous()
        return _OneDnnLinear.apply(rows, weight, bias).view(*values.shape[:-1], -1)
    return nn.functional.linear(values, weight, bias)


class Linear(nn.Linear):
    """A replacement for `nn.Linear`."""

    def forward(self, values: Tensor) -> Tensor:
        return linear(values, self.weight, self.bias)


class TimeLinear(nn.Linear):
    """A linear map along the first axis, so that [time, ..., feature] needs no transposing."""

    def forward(self, steps: Tensor) -> Tensor:
        return torch.addmm(self.bias[:, None], self.weight, steps.flatten(1)).unflatten(1, steps.shape[1:])


class ChannelLinear(nn.Module):
    """A linear map of [batch, channel, feature] with separate weights for each channel."""

    def __init__(self, channels: int, in_features: int, out_features: int) -> None:
        super().__init__()
        bound = in_features**-0.5
        self.weight = nn.Parameter(torch.empty(channels, out_features, in_features).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(channels, out_features).uniform_(-bound, bound))

    def forward(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias[:, None], values.transpose(0, 1), self.weight.mT).transpose(0, 1)
