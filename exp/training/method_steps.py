"""Stepping the weights through a training method's optimiser, and the state that a resume needs of both."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from distdf.exp.errors import UsageError
from distdf.exp.methods.base import Closure, TrainingMethod
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.settings.schedules import rate_and_momentum
from distdf.exp.training.optimiser import can_fuse


class MethodOptimiser:
    def __init__(
        self, method: TrainingMethod, weights: Sequence[Tensor], options: TrainingOptions, epoch_steps: int
    ) -> None:
        self.method, self.options, self.epoch_steps = method, options, epoch_steps
        made = method.configure_optimizers(method.model, options.train_epochs * epoch_steps)
        self._is_usual = made is None
        if made is None:
            rate, decay = options.learning_rate, options.decoupled_decay
            made = torch.optim.AdamW(weights, rate, weight_decay=decay, fused=can_fuse(weights))
        elif options.decoupled_decay:
            raise UsageError(f"{method.name} has its own optimizer. Give --decoupled_decay 0.")
        self.optimizer, *schedulers = made if isinstance(made, tuple | list) else [made]
        self.scheduler = schedulers[0] if schedulers else None
        is_plateau = isinstance(self.scheduler, torch.optim.lr_scheduler.ReduceLROnPlateau)
        if not isinstance(self.optimizer, torch.optim.Optimizer) or is_plateau or schedulers[1:]:
            raise UsageError(
                f"{method.name}.configure_optimizers must return an optimizer, or one and a scheduler "
                "whose step() takes no argument. Step any other scheduler in on_epoch_end."
            )
        groups = self.optimizer.param_groups
        self.parameters = [weight for group in groups for weight in group["params"]]
        self._first_rates, self.rate = [group["lr"] for group in groups], float(groups[0]["lr"])

    def step(self, closure: Closure, epoch: int, step: int) -> None:
        rate, momentum = rate_and_momentum(self.options, epoch, step, self.epoch_steps)
        is_scheduled = self.options.epoch_factors or self.options.lradj != "constant"
        for group, first in zip(self.optimizer.param_groups, self._first_rates, strict=False):
            if self._is_usual:
                group.update(lr=rate, betas=(momentum, group["betas"][1]))
            elif self.scheduler is None and is_scheduled and self.options.learning_rate:
                group["lr"] = first * (rate / self.options.learning_rate)
        self.rate = float(self.optimizer.param_groups[0]["lr"])
        self.method.optimizer_step(self.optimizer, closure)
        if self.scheduler:
            self.scheduler.step()


def method_state(
    method: TrainingMethod, optimiser: MethodOptimiser | None, tensors: dict[str, Tensor]
) -> dict[str, Any]:
    """As JSON holds it, with its tensors put into `tensors`. Other kinds of attribute are left out."""
    state = {name: _packed(part.state_dict(), tensors) for name, part in _parts(method, optimiser).items()}
    for name, value in vars(method).items():
        with contextlib.suppress(UsageError):
            state[name] = state.get(name) or _packed(value, tensors)
    return state


def restore_method(
    method: TrainingMethod,
    optimiser: MethodOptimiser | None,
    state: Mapping[str, Any],
    tensors: Mapping[str, Tensor],
    device: torch.device,
) -> None:
    parts = _parts(method, optimiser)
    for name, packed in state.items():
        value = _unpacked(packed, tensors, device)
        if name in parts:
            parts[name].load_state_dict(value)
        elif name != "run_name":
            setattr(method, name, value)


def _parts(method: TrainingMethod, optimiser: MethodOptimiser | None) -> dict[str, Any]:
    """Those with a `state_dict`. The model's weights are stored already."""
    parts = {"(optimizer)": optimiser.optimizer, "(scheduler)": optimiser.scheduler} if optimiser else {}
    parts |= {name: part for name, part in vars(method).items() if part is not method.model}
    return {name: part for name, part in parts.items() if hasattr(part, "load_state_dict")}


def _packed(value: Any, tensors: dict[str, Tensor]) -> list[Any]:
    """A kind and its content, since JSON has no tensors, no tuples and only text for keys."""
    if isinstance(value, Tensor) and not isinstance(value, nn.Parameter):
        tensors[key := f"optimiser/method/{len(tensors)}"] = value
        return ["host" if value.is_cpu else "device", key]
    if isinstance(value, Mapping):
        return ["dict", [_packed(item, tensors) for item in value.items()]]
    if isinstance(value, list | tuple):
        return ["list" if isinstance(value, list) else "tuple", [_packed(item, tensors) for item in value]]
    if value is None or isinstance(value, int | float | str | np.number):
        return ["plain", value.item() if isinstance(value, np.number) else value]
    raise UsageError(f"A state_dict of the method holds a {type(value).__name__}, which cannot be stored.")


def _unpacked(packed: list[Any], tensors: Mapping[str, Tensor], device: torch.device) -> Any:
    kind, content = packed
    if kind in ("host", "device"):
        return tensors[content].to(device if kind == "device" else "cpu")
    if kind == "plain":
        return content
    items = [_unpacked(item, tensors, device) for item in content]
    return dict(items) if kind == "dict" else items if kind == "list" else tuple(items)
