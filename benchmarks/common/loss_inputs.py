"""The objectives that the loss benchmarks measure, and the inputs on which they do."""

from collections.abc import Callable
from typing import NamedTuple, get_args, get_type_hints

import torch
from torch import Tensor

from distdf.losses import loss_class, loss_names

HISTORY = 96


class Batch(NamedTuple):
    forecast: Tensor
    label: Tensor
    history: Tensor


def every_objective() -> dict[str, tuple[str, dict[str, str]]]:
    """By title, the name and options of each objective, with DistDF once for each discrepancy."""
    objectives: dict[str, tuple[str, dict[str, str]]] = {}
    for name in loss_names():
        choices = get_args(get_type_hints(loss_class(name).Options).get("discrepancy"))
        objectives |= {f"{name} {one}": (name, {"discrepancy": one}) for one in choices} or {name: (name, {})}
    return objectives


def generated_series(rows: int, channels: int) -> Tensor:
    """A standardised random walk, [rows, channels]."""
    walks = torch.randn(rows, channels, generator=torch.Generator().manual_seed(0)).cumsum(0)
    return (walks - walks.mean(0)) / walks.std(0)


def generated_batch(size: int, channels: int, steps: int, contiguous: bool = False) -> Batch:
    """Noisy random walks, by default laid out as the trainer has them: views of [batch, channel, time]."""
    generator = torch.Generator().manual_seed(0)
    shape = size, channels, HISTORY + steps
    walks = (
        torch.randn(shape, generator=generator).cumsum(2) / 20 + torch.randn(shape, generator=generator) / 2
    )
    history, label = walks.split([HISTORY, steps], 2)
    forecast = label + torch.randn(label.shape, generator=generator) / 2
    forecast, label, history = (
        part.mT.contiguous() if contiguous else part.contiguous().mT for part in (forecast, label, history)
    )
    return Batch(forecast.requires_grad_(), label, history)


def training_pass(loss: Callable[..., Tensor], batch: Batch) -> Callable[[], Tensor]:
    """A function that runs the loss forward and backward, and returns the gradient."""
    return lambda: torch.autograd.grad(loss(*batch), batch.forecast)[0]
