"""The device, the precision, the random streams and the console of a run."""

import contextlib
import ctypes
import os
import platform
import random
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from distdf.exp.errors import UsageError
from distdf.exp.settings.options import RuntimeOptions, TrainingOptions
from distdf.exp.training.hardware import can_autocast, explain_device, has_native_bfloat16
from distdf.layers import plain_paths
from distdf.layers.products import fastest_products


@dataclass(frozen=True)
class Runtime:
    device: torch.device
    options: RuntimeOptions = RuntimeOptions()
    bfloat16: bool = False
    float16: bool = False  # with a scaled loss
    plain: bool = False
    quiet: bool = False
    rank: int = 0  # under torchrun, this process's place among `processes`
    processes: int = 1
    notes: tuple[str, ...] = ()  # what the user should know of the device
    tf32: bool = False

    @classmethod
    def choose(cls, options: RuntimeOptions, training: TrainingOptions) -> "Runtime":
        rank, processes = int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))
        if "LOCAL_RANK" not in os.environ:  # other launchers set the two above for their own ends
            rank, processes = 0, 1
        place = int(os.environ["LOCAL_RANK"]) if processes > 1 else 0
        gpu = options.devices[place] if place < len(options.devices) else place if processes > 1 else None
        device, _, notes = explain_device(options.device, gpu)
        if training.force_amp and not can_autocast(device):
            raise UsageError(f"--force_amp on {device} needs torch 2.6 or later. Upgrade, or leave it out.")
        bfloat16 = training.force_amp or (training.use_amp and has_native_bfloat16(device))
        float16 = training.use_amp and not bfloat16 and device.type == "cuda"
        if options.deterministic:  # cuBLAS reads this when it is first used, which is before `tuned`
            os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        quiet = options.quiet or rank > 0
        plain, tf32 = training.plain, training.tf32 and device.type == "cuda"
        notes += ("--tf32 has no effect except on CUDA.",) if training.tf32 and not tf32 else ()
        return cls(device, options, bfloat16, float16, plain, quiet, rank, processes, notes, tf32)

    @property
    def precision(self) -> str:
        """What the model computes in."""
        if self.bfloat16 or self.float16:
            return "bfloat16" if self.bfloat16 else "float16"
        rounds = self.tf32 or (self.device.type == "cuda" and torch.backends.cuda.matmul.allow_tf32)
        return "tf32" if rounds else "float32"

    @property
    def is_main_process(self) -> bool:
        """Whether this process writes the run's files."""
        return self.rank == 0

    def say(self, *lines: str) -> None:
        if not self.quiet:
            for line in lines:
                print(line, file=sys.stderr, flush=True)

    def autocast(self) -> contextlib.AbstractContextManager:
        if self.bfloat16 or self.float16:
            kind = torch.bfloat16 if self.bfloat16 else torch.float16
            return torch.autocast(self.device.type, kind, cache_enabled=not self.options.cuda_graph)
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def tuned(self, work: int = 0) -> Iterator[None]:
        """Set the thread count, and flush denormal numbers, which slow some processors a hundredfold.

        With enough `work` in a training step (see `cpu_work`), products go to the faster library.
        """
        with contextlib.ExitStack() as undo:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(self.options.threads or torch.get_num_threads())
            if self.options.threads:  # NumPy has threads of its own, which spin when the cores are shared
                undo.enter_context(threadpool_limits(self.options.threads, user_api="blas"))
            undo.callback(torch.set_flush_denormal, False)
            np.finfo(np.float32), np.finfo(np.float64)  # NumPy 1 warns if it first measures them after this
            torch.set_flush_denormal(True)
            if self.plain:
                undo.enter_context(plain_paths())
            undo.enter_context(fastest_products(work))
            if self.device.type == "cuda":
                torch.cuda.set_device(self.device)
            if self.tf32:
                undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
                torch.set_float32_matmul_precision("high")
            if self.options.deterministic:  # which covers cuDNN's choice of kernels too
                was_on = torch.are_deterministic_algorithms_enabled()
                only_warned = torch.is_deterministic_algorithms_warn_only_enabled()
                undo.callback(torch.use_deterministic_algorithms, was_on, warn_only=only_warned)
                torch.use_deterministic_algorithms(True)
            yield


def derive_seed(*keys: int) -> int:
    """An independent seed for each tuple of keys."""
    return int(np.random.SeedSequence([len(keys), *keys]).generate_state(1)[0])


def seed_everything(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


def random_state(device: torch.device) -> dict[str, Any]:
    """Of every stream that `seed_everything` seeds, as JSON holds it."""
    name, key, *rest = np.random.get_state()
    generators = {"cpu": torch.get_rng_state()}
    if device.type != "cpu":
        generators[device.type] = getattr(torch, device.type).get_rng_state(device)
    streams = {kind: state.numpy().tobytes().hex() for kind, state in generators.items()}
    return {"python": random.getstate(), "numpy": [name, np.asarray(key).tolist(), *rest], **streams}


def set_random_state(state: Mapping[str, Any], device: torch.device) -> None:
    """A `state` from another kind of device leaves this one's stream as it is."""
    version, key, spare = state["python"]
    random.setstate((version, tuple(key), spare))
    np.random.set_state(tuple(state["numpy"]))
    for kind in state.keys() & {"cpu", device.type}:
        stream = torch.frombuffer(bytearray.fromhex(state[kind]), dtype=torch.uint8)
        if kind == "cpu":
            torch.set_rng_state(stream)
        else:
            getattr(torch, kind).set_rng_state(stream, device)


@contextlib.contextmanager
def same_random_streams(device: torch.device) -> Iterator[None]:
    """What is drawn inside is drawn again afterwards."""
    state = random_state(device)
    try:
        yield
    finally:
        set_random_state(state, device)


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks, instead of unmapping them and faulting them in again each step.

    It lasts for the whole process, so commands call it and the library does not.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # from <malloc.h>
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 1 << 26)
        libc.mallopt(trim_threshold, 1 << 30)
