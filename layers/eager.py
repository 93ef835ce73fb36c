"""When the CPU fast paths may run."""

import torch
from torch import Tensor


def on_eager_cpu(tensor: Tensor) -> bool:
    """Whether `tensor` holds real numbers on the CPU. A compiler or an exporter gets stock operators."""
    return tensor.is_cpu and not torch.compiler.is_compiling() and not torch.jit.is_tracing()
