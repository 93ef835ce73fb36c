"""Who multiplies float32 matrices on a CPU. On AMD's Zen 4 and later, oneDNN has up to twice MKL's speed.

PyTorch hands every such product to oneDNN, forward and backward, once it is allowed to round the inputs to
bfloat16. oneDNN takes up that offer only with AMX, which these processors lack: there it stays in float32.
"""

import contextlib
import functools
import platform
from collections.abc import Iterator
from pathlib import Path

import torch

from distdf._devices import paths_for

LEAST_WORK = 10**7  # with less, as in DLinear on seven channels, a call of oneDNN costs more than it saves


def fastest_products(work: int = LEAST_WORK) -> contextlib.AbstractContextManager[None]:
    """Use the faster library for a while, in any code. `work` is a batch's series times the model's weights.

    That and the processor's kind decide, never a timing, so that runs repeat.
    """
    is_wanted = work >= LEAST_WORK and paths_for(torch.device("cpu")).cpu_kernels and _is_exact_by_default()
    return _offering_bfloat16() if is_wanted and prefers_onednn() else contextlib.nullcontext()


@functools.cache
def prefers_onednn() -> bool:
    has_both = torch.backends.mkl.is_available() and torch.backends.mkldnn.is_available()
    return has_both and _is_recent_amd() and _stays_in_float32()


def _is_recent_amd() -> bool:
    with contextlib.suppress(OSError):
        words = set(Path("/proc/cpuinfo").read_text(errors="replace").split())
        return {"AuthenticAMD", "avx512_bf16"} <= words and "amx_bf16" not in words
    return "AuthenticAMD" in platform.processor() and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def _stays_in_float32() -> bool:
    """A later oneDNN might round after all. Multiplying by the identity shows that, to the last bit."""
    values = torch.linspace(1, 2, 2 * 256 * 256, dtype=torch.float32, device="cpu").view(2, 256, 256)
    identity = torch.eye(256, dtype=torch.float32, device="cpu")
    with _offering_bfloat16(), torch.autocast("cpu", enabled=False):
        return torch.equal(values[0] @ identity, values[0]) and torch.equal(
            values.bmm(identity.repeat(2, 1, 1)), values
        )


def _is_exact_by_default() -> bool:
    """Not if the program has chosen a precision itself, by either of PyTorch's interfaces, or if we have."""
    with contextlib.suppress(RuntimeError):
        return torch.get_float32_matmul_precision() == "highest"
    return False


@contextlib.contextmanager
def _offering_bfloat16() -> Iterator[None]:
    torch.set_float32_matmul_precision("medium")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")  # not the value found: another thread may be in here
