"""The flags of `sweep` and `tune`, beside those of a training."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from exp.errors import UsageError
from exp.options import require_at_least


@dataclass(frozen=True)
class SweepOptions:
    recipe: Annotated[str | None, "a YAML file of grids, which the other flags narrow or override"] = None
    dry_run: Annotated[bool, "print each run's command, and run nothing"] = False
    quick: Annotated[bool, "try every run for a few steps, in quick/ under --results"] = False
    jobs: Annotated[int, "runs at a time, sharing this machine's cores or GPUs"] = 1
    ray_address: Annotated[str | None, "run on the Ray cluster whose head is at HOST:PORT"] = None
    manifest: Annotated[str | None, "list the runs in this JSON file, for `run.py report`"] = None

    def __post_init__(self) -> None:
        require_at_least(1, self, "jobs")
        if self.ray_address and self.jobs > 1:
            raise UsageError("--jobs is for this machine. With --ray_address, --threads sets a run's share.")
        if self.manifest and Path(self.manifest).is_dir():
            raise UsageError(f"--manifest {self.manifest} is a folder. Name a file, such as runs.json.")
