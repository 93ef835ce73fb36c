"""Adam, the loss scale of float16, and the moving average of the weights."""

import contextlib
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.optim.adam import adam
from torch.utils._foreach_utils import _get_fused_kernels_supported_devices

from distdf.exp.training.hardware import torch_release


def can_fuse(parameters: Sequence[Tensor]) -> bool:
    fusing = set(_get_fused_kernels_supported_devices())
    if torch_release() < (2, 5):  # its kernel refuses gradients whose strides differ on axes of size 1
        fusing.discard("cuda")
    return all(weight.device.type in fusing and not weight.is_complex() for weight in parameters)


class Adam:
    """PyTorch's fused Adam, called as a function.

    `torch.optim.Adam` imports the compiler stack on first use, which takes longer than a small model trains.
    """

    def __init__(self, parameters: Sequence[Tensor], decay: float = 0.0) -> None:
        self.parameters, self.decay = parameters, decay
        self.means = [torch.zeros_like(parameter) for parameter in parameters]
        self.squares = [torch.zeros_like(parameter) for parameter in parameters]
        self.has_complex = any(parameter.is_complex() for parameter in parameters)
        self.fused = can_fuse(parameters)
        self.steps = [torch.zeros((), device=mean.device if self.fused else "cpu") for mean in self.means]

    @torch.no_grad()
    def step(self, rate: float, momentum: float) -> None:
        """Apply the gradients, and clear them."""
        gradients = {place: own.grad for place, own in enumerate(self.parameters) if own.grad is not None}
        parameters, means, squares, steps = (
            [tensors[place] for place in gradients]
            for tensors in (self.parameters, self.means, self.squares, self.steps)
        )
        if self.decay and parameters:  # AdamW's, which `adam` lacks before torch 2.7
            torch._foreach_mul_(parameters, 1 - rate * self.decay)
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


class LossScaler:
    """Keeps float16's small gradients from vanishing, by the rules of `torch.amp.GradScaler`.

    That class needs a `torch.optim.Optimizer`, and takes no complex weights. Unless `enabled`, this is idle.
    """

    FIRST_SCALE, STEPS_BEFORE_DOUBLING = 2.0**16, 2000

    def __init__(self, parameters: Sequence[Tensor], enabled: bool) -> None:
        self.parameters = list(parameters) if enabled else []
        device = self.parameters[0].device if self.parameters else "cpu"
        self.scale = torch.full((1,), self.FIRST_SCALE, device=device)
        self.good_steps = torch.zeros(1, dtype=torch.int32, device=device)

    def backward(self, loss: Tensor) -> bool:
        """Compute the gradients. If they overflow, drop them, halve the scale and return False."""
        if not self.parameters:
            loss.backward()
            return True
        (loss * self.scale[0]).backward()
        gradients = [weight.grad for weight in self.parameters if weight.grad is not None]
        real = [torch.view_as_real(one) if one.is_complex() else one for one in gradients]
        overflow = torch.zeros_like(self.scale)
        torch._amp_foreach_non_finite_check_and_unscale_(real, overflow, self.scale.reciprocal())
        torch._amp_update_scale_(self.scale, self.good_steps, overflow, 2.0, 0.5, self.STEPS_BEFORE_DOUBLING)
        if not overflow.item():
            return True
        for parameter in self.parameters:
            parameter.grad = None
        return False

    def state(self) -> dict[str, Tensor]:
        return {"loss_scale": self.scale, "good_steps": self.good_steps} if self.parameters else {}


class WeightAverage:
    """An exponential moving average of the weights. With `decay` 0 it keeps nothing and changes nothing."""

    def __init__(self, parameters: Sequence[Tensor], decay: float) -> None:
        self.parameters = list(parameters) if decay else []
        self.averages = [parameter.detach().clone() for parameter in self.parameters]
        self.decay = decay

    def update(self, step: int) -> None:
        """Take in the weights after `step` (from 1). The random initial weights get no share."""
        if self.parameters:
            share = (1 - self.decay) / (1 - self.decay**step)
            with torch.no_grad():
                torch._foreach_lerp_(self.averages, self.parameters, share)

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
