"""When the CPU fast paths may run."""

import torch
from torch import Tensor

from distdf._devices import paths_for


def on_eager_cpu(tensor: Tensor) -> bool:
    """Whether `tensor` holds real numbers on the CPU. A compiler or an exporter gets stock operators."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    return paths_for(tensor.device).cpu_kernels
