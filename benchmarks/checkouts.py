"""Running a benchmark of this checkout on the code of another, such as an earlier release."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def measured_in(checkout: Path, benchmark: str) -> Any:
    """What `measure()` of the file `benchmark` returns when `distdf` is that of `checkout`."""
    if not (checkout / "run.py").is_file():
        raise SystemExit(f"{checkout} is not a checkout. Make one: git worktree add {checkout} COMMIT")
    program = (
        "import json, runpy, sys, benchmarks; benchmarks.__path__ = [sys.argv[2]];"
        "print(json.dumps(runpy.run_path(sys.argv[1])['measure']()))"
    )
    process = subprocess.run(
        [sys.executable, "-P", "-c", program, benchmark, str(Path(benchmark).parent)],
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(process.stdout.splitlines()[-1])
