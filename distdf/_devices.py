"""What windows, layers, models and objectives do differently from one kind of device to the next.

Every choice gives the same numbers, to rounding, so `forced` can take any of them on any device.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class Paths:
    """The defaults are the plain path: stock operators, used in the obvious way."""

    # Numba and NumPy on the tensors' memory, oneDNN, and a gather from an overlapping view of the series.
    # Before torch 2.14, MPS copies such a view in full, and reads it wrongly past 2³¹ elements.
    cpu_kernels: bool = False
    # Spend arithmetic to save operations, where each is a launch and each copy to the device a wait.
    few_launches: bool = False
    # Keep within the limits of CUDA's fused attention: plain products for short sequences, and split batches.
    bounded_attention: bool = False
    # Copy strided kernels and attention inputs, whose strides some releases of MPS ignore.
    dense_operands: bool = False
    # Decompose matrices on the CPU: MPS's batched SVD is broken in torch 2.14.0.
    decompose_on_cpu: bool = False
    # Who runs the recursion of Soft-DTW and DILATE. For "cpu", the windows travel there.
    alignment: Literal["sweep", "cpu", "triton"] = "sweep"
    # Gradients in closed form for DistDF's `bound` and for DualMAE, which leave no second derivative.
    closed_gradients: bool = False
    # No batched product that sums over all series: on M1 and M2, `bmm` is wrong from 32,767 terms on.
    short_batched_sums: bool = False


PLAIN = Paths()
CPU = Paths(cpu_kernels=True, alignment="cpu", closed_gradients=True)
CUDA = Paths(few_launches=True, bounded_attention=True, alignment="triton", closed_gradients=True)
MPS = Paths(
    few_launches=True,
    bounded_attention=True,
    dense_operands=True,
    decompose_on_cpu=True,
    alignment="cpu",
    closed_gradients=True,
    short_batched_sums=True,
)
# The meta device stands in for CUDA in tests. An unknown device gets the most cautious paths.
_BY_TYPE = {"cpu": CPU, "cuda": CUDA, "meta": CUDA, "mps": MPS}
# Even the plain path must avoid the faults of MPS, which also lacks the float64 that the sweep needs.
_PLAIN_MPS = replace(MPS, few_launches=False, bounded_attention=False, closed_gradients=False)
_PLAIN_BY_TYPE = {"cpu": PLAIN, "cuda": PLAIN, "meta": PLAIN, "mps": _PLAIN_MPS}
_in_force = [_BY_TYPE]


def paths_for(device: "torch.device") -> Paths:
    by_type = _in_force[-1]
    return by_type.get(device.type) or by_type["mps"]


def upload(tensor: "torch.Tensor", device: "torch.device") -> "torch.Tensor":
    """A host tensor on `device`, without waiting for the work that is queued there.

    MPS does wait: it would read the host's memory after that has been freed.
    """
    return tensor.to(device, non_blocking=device.type != "mps")


def forced(paths: Paths) -> contextlib.AbstractContextManager[None]:
    """Take `paths` on every device, in every thread, for a while."""
    return _taking(dict.fromkeys(_BY_TYPE, paths))


@contextlib.contextmanager
def plain_paths() -> Iterator[None]:
    """Turn the fast paths off for a while, in every thread: our kernels, and PyTorch's fused attention.

    What is computed meanwhile uses stock operators, so it suits second derivatives and `torch.func`.
    It is slower, and dropout draws other masks.
    """
    from torch.nn.attention import SDPBackend, sdpa_kernel

    with _taking(_PLAIN_BY_TYPE), sdpa_kernel(SDPBackend.MATH):
        yield


@contextlib.contextmanager
def _taking(by_type: dict[str, Paths]) -> Iterator[None]:
    _in_force.append(by_type)
    try:
        yield
    finally:
        _in_force.pop()
