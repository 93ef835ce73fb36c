"""Which devices this PyTorch can use here, which one a run takes, and why."""

import contextlib
import os
import platform
import re
import shutil
import warnings
from pathlib import Path
from typing import NamedTuple

import torch

from distdf._text import suggestion
from distdf.exp.errors import UsageError

_BUILDS = "pytorch.org/get-started lists the builds."
_FIRST_SOUND_MPS = (2, 14)
_MPS_FAULTS = "before 2.14, PyTorch gives wrong products and attention on MPS in some cases"
_OLDEST_CARD_OF_CUDA_13, _OLDEST_DRIVER = (7, 5), {"11": 450, "12": 525, "13": 580}
_JETSON_BOARDS = {(5, 3), (6, 2), (7, 2), (8, 7), (10, 1)}  # they share no machine code with other cards


class Choice(NamedTuple):
    device: torch.device
    reason: str
    notes: tuple[str, ...] = ()  # on devices that are present but passed over, or not to be trusted


def choose_device(name: str) -> torch.device:
    return explain_device(name).device


def explain_device(name: str, gpu: int | None = None) -> Choice:
    """The device for `--device name`. `gpu` picks among CUDA's; without it, the first usable one is taken."""
    name = name.lower()
    if name == "auto":
        name = os.environ.get("DISTDF_DEVICE", "").lower() or name
    if name == "cpu":
        return Choice(torch.device("cpu"), "it was asked for")
    gpus, obstacles = survey_gpus()
    has_mps = torch.backends.mps.is_available()
    if name == "auto" and not gpus:
        return _without_cuda(has_mps, obstacles)
    wanted = f"cuda:{next(iter(gpus), 0) if gpu is None else gpu}" if name in ("auto", "cuda") else name
    available = ["cpu", *(f"cuda:{index}" for index in gpus), *["mps"] * has_mps]
    if wanted not in available:
        causes = "".join(f" {obstacle}" for obstacle in obstacles if wanted.startswith("cuda"))
        raise UsageError(
            f"--device {wanted} is not available here.{causes} Choose auto, {', '.join(available)}."
            + ("" if causes else suggestion(name, ["auto", *available]))
        )
    if name == "auto" and gpu is None:
        return Choice(torch.device(wanted), "it is the first usable GPU", obstacles)
    is_doubtful = wanted == "mps" and torch_release() < _FIRST_SOUND_MPS
    notes = (f"{_MPS_FAULTS}. Upgrade torch, or give --device cpu.",) if is_doubtful else ()
    return Choice(torch.device(wanted), "it was asked for", notes)


def _without_cuda(has_mps: bool, obstacles: tuple[str, ...]) -> Choice:
    if has_mps and torch_release() >= _FIRST_SOUND_MPS:
        return Choice(torch.device("mps"), "it is this Mac's GPU")
    if has_mps:
        obstacles = (f"this Mac's GPU is unused: {_MPS_FAULTS}. Upgrade torch, or insist with --device mps.",)
    return Choice(torch.device("cpu"), "no GPU is usable" if obstacles else "no GPU was found", obstacles)


def survey_gpus() -> tuple[list[int], tuple[str, ...]]:
    """The numbers of the usable CUDA devices, and a sentence on why each other one is not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyTorch says the same, at length
        if not (count := torch.cuda.device_count()):  # which asks the driver's tools, and not CUDA
            is_cpu_build = not (torch.version.cuda or torch.version.hip)
            unused = f"NVIDIA's driver is installed, but torch {torch.__version__} is a CPU-only build."
            return [], (f"{unused} {_BUILDS}",) if is_cpu_build and shutil.which("nvidia-smi") else ()
        if not torch.cuda.is_available():
            return [], (_driver_advice(),)
        obstacles = {index: _lacking_kernels(index) for index in range(count)}
    return [index for index in obstacles if not obstacles[index]], tuple(filter(None, obstacles.values()))


def _driver_advice() -> str:
    driver = _OLDEST_DRIVER.get(str(torch.version.cuda).partition(".")[0])
    return (
        f"A GPU is present, but CUDA does not start. torch {torch.__version__} is built for CUDA "
        f"{torch.version.cuda}" + (f", which needs driver {driver} or later" if driver else "") + ". "
        f"Update the driver, or install a build for the CUDA version that nvidia-smi shows: {_BUILDS}"
    )


def _lacking_kernels(index: int) -> str | None:
    targets = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    if not targets:  # AMD's have other names
        return None
    card = torch.cuda.get_device_capability(index)
    if any(_serves(kind, (int(major), int(minor)), card) for kind, major, minor in targets):
        return None
    build = "CUDA 12.6 or older" if card < _OLDEST_CARD_OF_CUDA_13 else "a newer CUDA"
    advice = (
        "NVIDIA's build for its JetPack." if card in _JETSON_BOARDS else f"a build for {build}: {_BUILDS}"
    )
    return (
        f"GPU {index} ({torch.cuda.get_device_name(index)}) has compute capability {card[0]}.{card[1]}, for "
        f"which torch {torch.__version__} has no kernels. Install {advice}"
    )


def _serves(kind: str, target: tuple[int, int], card: tuple[int, int]) -> bool:
    """PTX serves all later cards, and machine code the later cards of its generation."""
    if kind == "compute":
        return target <= card
    if {target, card} & _JETSON_BOARDS:
        return target == card
    return target <= card and target[0] == card[0]


def has_native_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":  # `is_bf16_supported` asks about the current device, not about this one
        return bool(torch.version.hip) or torch.cuda.get_device_capability(device)[0] >= 8
    if device.type == "cpu":  # PyTorch uses those instructions through oneDNN, which builds for macOS lack
        has_instructions = not _processor_features().isdisjoint({"amx_bf16", "avx512_bf16", "bf16"})
        return has_instructions and torch.backends.mkldnn.is_available()
    return can_autocast(device) and int(platform.mac_ver()[0].partition(".")[0] or 0) >= 14


def can_autocast(device: torch.device) -> bool:
    """Whether autocast to bfloat16 exists there at all."""
    return device.type != "mps" or torch_release() >= (2, 6)


def _processor_features() -> set[str]:
    if hasattr(torch.cpu, "get_capabilities"):  # from torch 2.13
        return {name for name, present in torch.cpu.get_capabilities().items() if present}
    with contextlib.suppress(OSError):
        return set(Path("/proc/cpuinfo").read_text(errors="replace").split())
    # Not Linux. Every processor with AMX has AVX-512's bfloat16 too; torch 2.4 can ask for AMX alone.
    probes = ("_is_avx512_bf16_supported", "_is_cpu_support_amx_tile")
    return {"avx512_bf16"} if any(getattr(torch.cpu, name, bool)() for name in probes) else set()


def torch_release() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", torch.__version__)[:2]))
