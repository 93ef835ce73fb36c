"""What windows, layers, models and objectives do differently from one kind of device to the next.

Every choice gives the same numbers, to rounding, so `forced` can take any of them on any device.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class Paths:
    """The defaults are the plain path: stock operators, used in the obvious way."""

    # Numba, NumPy and oneDNN on the tensors' memory, and a gather from an overlapping view of the series.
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


PLAIN = Paths()
CPU = Paths(cpu_kernels=True, alignment="cpu")
CUDA = Paths(few_launches=True, bounded_attention=True, alignment="triton")
MPS = Paths(
    few_launches=True, bounded_attention=True, dense_operands=True, decompose_on_cpu=True, alignment="cpu"
)
# The meta device stands in for CUDA in tests. An unknown device gets the most cautious paths.
_BY_TYPE = {"cpu": CPU, "cuda": CUDA, "meta": CUDA, "mps": MPS}
_forced: list[Paths] = []


def paths_for(device: "torch.device") -> Paths:
    return _forced[-1] if _forced else _BY_TYPE.get(device.type, MPS)


@contextlib.contextmanager
def forced(paths: Paths) -> Iterator[None]:
    """Take `paths` on every device, in every thread, for a while."""
    _forced.append(paths)
    try:
        yield
    finally:
        _forced.pop()
