"""The most memory that one run holds, also where other runs came before it in the process."""

import ctypes
import platform
import threading
from typing import Self

import psutil
import torch

_SECONDS_BETWEEN_READINGS = 0.02


class PeakMemory:
    """Watches from `with` on: the tensors on a GPU, or on a CPU the resident memory of the whole process.

    CUDA keeps a peak that can be reset. Elsewhere a thread takes readings.
    """

    def __init__(self, device: torch.device) -> None:
        self._device, self._process, self._peak = device, psutil.Process(), 0
        self._ended = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        if self._device.type == "cuda":
            torch.cuda.reset_peak_memory_stats(self._device)
            return self
        if platform.libc_ver()[0] == "glibc":  # which keeps what earlier runs have freed
            ctypes.CDLL(None).malloc_trim(0)
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._watcher.is_alive():
            self._watcher.join()

    @property
    def bytes(self) -> int:
        return max(self._peak, self._reading())

    def _watch(self) -> None:
        while not self._ended.wait(_SECONDS_BETWEEN_READINGS):
            self._peak = self.bytes

    def _reading(self) -> int:
        if self._device.type == "cuda":
            return torch.cuda.max_memory_allocated(self._device)
        if self._device.type == "mps":
            return torch.mps.current_allocated_memory()
        return self._process.memory_info().rss
