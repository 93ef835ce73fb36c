"""Tiny runs, and the ways to start and read them."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from distdf.exp.cli import run_command

ROOT = Path(__file__).resolve().parents[2]
RUN = [sys.executable, str(ROOT / "run.py")]
FRAGILE = Path(__file__).with_name("Fragile.py")
SMALL = "--data demo --seq_len 32 --pred_len 8 --max_steps 2 --train_epochs 2 --eval_stride 50"


def command(text, *more):
    return run_command([*shlex.split(text), *map(str, more)])


def loopback_only():
    """The prefix that gives a command a network of its own: Ray calls out, and torchrun looks names up."""
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("needs a network namespace, so that nothing outside can be reached")
    return prefix


def metrics_of(manifest):
    """Each run's stored metrics, less its timing, by the name of its folder."""
    runs = json.loads(Path(manifest).read_text())["runs"]
    folders = [Path(manifest).parent / run["folder"] for run in runs if run["status"] == "finished"]
    return {
        folder.name: json.loads((folder / "metrics.json").read_text()) | {"training_seconds": None}
        for folder in folders
    }
