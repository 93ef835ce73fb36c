"""The time and the peak memory of a whole Python process, on Linux or macOS."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from distdf.exp.settings.flags import spell_flags

ROOT = Path(__file__).resolve().parents[2]

# A child's peak memory starts at its parent's, so a bare interpreter stands between us and the command.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


class Measurement(NamedTuple):
    seconds: float
    megabytes: float
    last_line: str

    @property
    def mse(self) -> float:
        """Read from a last line of the form `mse:<value>, mae:<value>`."""
        return float(self.last_line.partition(",")[0].removeprefix("mse:"))


def measure_python(*arguments: str, **environment: str) -> Measurement:
    """Run `python arguments…` in the checkout."""
    process = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if process.returncode:
        raise SystemExit(f"`python {' '.join(arguments)}` failed:\n{process.stderr}")
    *_, last_line, usage = ["", *process.stdout.splitlines()]
    seconds, peak = map(float, usage.split())
    return Measurement(seconds, peak * _BYTES_PER_UNIT / 1e6, last_line)


def measure_run(flags: Mapping[str, Any]) -> Measurement:
    """Run `run.py` on the CPU, with an empty table cache and into folders that are then removed."""
    with tempfile.TemporaryDirectory() as folder:
        output = {"results": f"{folder}/results", "checkpoints": f"{folder}/checkpoints"}
        words = spell_flags({**flags, **output, "device": "cpu"})
        return measure_python("run.py", *words, DISTDF_CACHE=f"{folder}/cache")
