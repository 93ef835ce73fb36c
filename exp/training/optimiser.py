"""Adam, and the moving average of the weights."""

import contextlib
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.optim.adam import adam


class Adam:
    """PyTorch's fused Adam, called as a function.

    `torch.optim.Adam` imports the compiler stack on first use, which takes longer than a small model trains.
    """

    def __init__(self, parameters: Sequence[Tensor]) -> None:
        self.parameters = parameters
        self.means = [torch.zeros_like(parameter) for parameter in parameters]
        self.squares = [torch.zeros_like(parameter) for parameter in parameters]
        self.has_complex = any(parameter.is_complex() for parameter in parameters)
        self.fused = not self.has_complex and not any(parameter.is_meta for parameter in parameters)
        self.steps = [torch.zeros((), device=mean.device if self.fused else "cpu") for mean in self.means]

    @torch.no_grad()
    def step(self, rate: float, momentum: float) -> None:
        """Apply the gradients and clear them."""
        gradients = {
            place: weight.grad for place, weight in enumerate(self.parameters) if weight.grad is not None
        }
        parameters, means, squares, steps = (
            [tensors[place] for place in gradients]
            for tensors in (self.parameters, self.means, self.squares, self.steps)
        )
        adam(
            parameters,
            list(gradients.values()),
            means,
            squares,
            [],
            steps,
            fused=self.fused,
            has_complex=self.has_complex,
            amsgrad=False,
            beta1=momentum,
            beta2=0.999,
            lr=rate,
            weight_decay=0.0,
            eps=1e-8,
            maximize=False,
        )
        for parameter in parameters:
            parameter.grad = None

    def state(self) -> list[Tensor]:
        return [*self.means, *self.squares, *self.steps]


class WeightAverage:
    """An exponential moving average of the weights. With `decay` 0 it keeps nothing and changes nothing."""

    def __init__(self, parameters: Sequence[Tensor], decay: float) -> None:
        self.parameters = list(parameters) if decay else []
        self.averages = [parameter.detach().clone() for parameter in self.parameters]
        self.decay = decay

    @torch.no_grad()
    def update(self, step: int) -> None:
        """Take in the weights after `step` (from 1). The random initial weights get no share."""
        if self.parameters:
            torch._foreach_lerp_(self.averages, self.parameters, (1 - self.decay) / (1 - self.decay**step))

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Put the averages in the weights' place for a while."""
        self._swap()
        try:
            yield
        finally:
            self._swap()

    @torch.no_grad()
    def _swap(self) -> None:
        for parameter, average in zip(self.parameters, self.averages, strict=True):
            current = parameter.clone()
            parameter.copy_(average)
            average.copy_(current)

    def state(self) -> list[Tensor]:
        return self.averages
