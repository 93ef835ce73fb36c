"""Where a training first went wrong, when its loss is not finite."""

import contextlib
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves


class NotFinite(Exception):
    """Its text says what failed first, and at which step."""


def gradient_fault(network: nn.Module, step: int) -> str:
    """Weights that are not finite got so from their gradient at `step`. Empty if all are sound."""
    broken = [name for name, weight in network.named_parameters() if not weight.sum().isfinite()]
    if not broken:
        return ""
    # The backward pass meets the last ones first.
    return f"At step {step} the loss was finite, but not the gradient of {broken[-1].removeprefix('model.')}."


def output_fault(model: nn.Module, forward: Callable[[], Any], step: int) -> str:
    """Names the innermost module that made such an output of finite inputs, when `forward` is repeated."""
    places: list[str] = []

    def watch(name: str) -> Callable[[nn.Module, Any, Any], None]:
        def hook(module: nn.Module, inputs: Any, output: Any) -> None:
            if not places and _is_finite(inputs) and not _is_finite(output):
                places.append(f", first in {name or 'the model itself'} ({type(module).__name__})")

        return hook

    with contextlib.ExitStack() as hooks, torch.no_grad():
        for name, module in model.named_modules():
            hooks.enter_context(module.register_forward_hook(watch(name)))
        forward()
    return f"At step {step} the model's output was not finite{''.join(places)}."


def _is_finite(values: Any) -> bool:
    return all(leaf.isfinite().all() for leaf in tree_leaves(values) if isinstance(leaf, Tensor))
