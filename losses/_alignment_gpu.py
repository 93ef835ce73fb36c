"""The recursions on a GPU: Triton's kernel once it has proved itself there, else the CPU's kernel."""

import warnings
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from . import _alignment_sweep

TRIAL_STEPS = 34  # more than a warp has threads, so that the trial depends on the barriers
_NAMESPACE = __package__.replace(".", "_")  # a project may carry its own copy of this package


class Fault(NamedTuple):
    reason: str
    is_wrong: bool = False  # it ran, and gave other numbers than it should


def align(costs: Tensor, temperature: float, shape_weight: float | None) -> tuple[Tensor, Tensor]:
    """See `_alignment_sweep.align`."""
    terms = getattr(torch.ops, _NAMESPACE).align(costs, temperature, shape_weight)
    return terms[:, 0], terms[:, 1]


@cache
def alignment_kernel_fault(device: torch.device) -> Fault | None:
    """Why Triton's kernel cannot be used on `device`, if so. The first call tries it, and warns."""
    try:
        fault = None if _passes_trial(device) else Fault("it gave wrong values on a trial input", True)
    except Exception as error:  # Triton may be absent, lack a C compiler, or not know the card
        fault = Fault(f"{type(error).__name__}: {' '.join(str(error).split())[:200]}")
    if fault:
        warnings.warn(
            f"Soft-DTW and DILATE align on the CPU, because their kernel for {device} is unusable "
            f"({fault.reason}). It needs Triton and a C compiler.",
            stacklevel=2,
        )
    return fault


def _passes_trial(device: torch.device) -> bool:
    from . import _alignment_triton

    size, generator = (2, TRIAL_STEPS, TRIAL_STEPS), torch.Generator().manual_seed(0)
    for shape_weight in (None, 0.3):
        plain = torch.rand(size, generator=generator, dtype=torch.float64, device="cpu")
        costs = plain.to(device, copy=True)
        terms = _alignment_triton.align(costs, 0.2, shape_weight)
        expected = torch.stack(_alignment_sweep.align(plain, 0.2, shape_weight), 1)
        pairs = (terms, expected), (costs, plain)
        if not all(torch.allclose(ours.cpu(), right, rtol=1e-4, atol=1e-4) for ours, right in pairs):
            return False
    return True


def _with_values(costs: Tensor, temperature: float, shape_weight: float | None) -> Tensor:
    if alignment_kernel_fault(costs.device) is None:
        from . import _alignment_triton

        return _alignment_triton.align(costs, temperature, shape_weight)
    from . import _alignment_kernel

    copied = costs.cpu()
    terms = torch.stack(_alignment_kernel.align(copied, temperature, shape_weight), 1)
    costs.copy_(copied)
    return terms.to(costs.device)


def _without_values(costs: Tensor, temperature: float, shape_weight: float | None) -> Tensor:
    return costs.new_empty(len(costs), 2)


# As an operator it has a shape rule, and so runs on tensors without values. An operator outlives a reload.
if not hasattr(getattr(torch.ops, _NAMESPACE), "align"):
    _NAME = f"{_NAMESPACE}::align"
    torch.library.define(_NAME, "(Tensor(a!) costs, float temperature, float? shape_weight) -> Tensor")
    torch.library.impl(_NAME, ("cpu", "cuda"), _with_values)
    torch.library.impl(_NAME, "meta", _without_values)
