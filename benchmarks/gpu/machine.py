"""The card and the versions, which a child process finds and prints as JSON."""

import importlib.metadata
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.common.processes import ROOT
from distdf import __version__


class Machine(NamedTuple):
    name: str  # of the first card, or "CPU"
    cards: int
    gigabytes: float  # of the first card
    cores: int
    description: str


def survey(device_name: str) -> Machine:
    """Raises a `ValueError` with the cause if the device is not there."""
    import torch

    from benchmarks.common.timing import describe_machine
    from distdf.exp.training.hardware import survey_gpus

    name, cards, gigabytes, headline = "CPU", 0, 0.0, "No GPU was used."
    if device_name == "cuda":
        usable, obstacles = survey_gpus()
        if not usable:
            raise ValueError(" ".join(["No GPU is usable here.", *obstacles, "--quick runs on the CPU."]))
        card = torch.cuda.get_device_properties(usable[0])
        name, cards, gigabytes = card.name, len(usable), card.total_memory / 1e9
        driver = _first_line("nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader")
        toolkit = f"CUDA {torch.version.cuda}" if torch.version.cuda else f"ROCm {torch.version.hip}"
        headline = (
            f"{cards} × {name}, {gigabytes:.0f} GB, capability {card.major}.{card.minor}, "
            f"{toolkit}, driver {driver}"
        )
    required = re.findall(r"^[A-Za-z][\w-]*", (ROOT / "requirements.txt").read_text(encoding="utf-8"), re.M)
    lines = [
        headline,
        describe_machine(),
        f"distdf {__version__} at commit {commit_of(ROOT)}",
        f"Python {platform.python_version()}, {platform.platform()}",
        ", ".join(f"{package} {_version(package)}" for package in [*required, "triton"]),
    ]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Machine(name, cards, gigabytes, cores, "\n".join(f"- {line}" for line in lines))


def commit_of(checkout: Path) -> str:
    return _first_line("git", f"--git-dir={checkout / '.git'}", "rev-parse", "--short", "HEAD")


def _first_line(*command: str) -> str:
    try:
        lines = subprocess.run(command, capture_output=True, text=True, timeout=5).stdout.splitlines()
    except (OSError, subprocess.TimeoutExpired):
        lines = []
    return lines[0] if lines else "unknown"


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "absent"


if __name__ == "__main__":
    try:
        print(json.dumps(survey(sys.argv[1])))
    except (ValueError, ImportError) as error:
        sys.exit(str(error))
