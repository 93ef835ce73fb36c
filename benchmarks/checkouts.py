"""Running a benchmark of this checkout on the code of another, such as an earlier release."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_PROGRAM = """
import importlib.util, json, os, runpy, sys, types
sys.modules["benchmarks"] = types.ModuleType("benchmarks")
sys.modules["benchmarks"].__path__ = [os.path.dirname(sys.argv[1])]
if not os.path.isdir(os.path.join(os.environ["PYTHONPATH"], "distdf")):  # 0.1 had only the short names
    sys.modules["distdf"] = types.ModuleType("distdf")
    sys.modules.update({f"distdf.{name}": importlib.import_module(name) for name in ("exp", "losses")})
print(json.dumps(runpy.run_path(sys.argv[1])["measure"]()))
"""


def measured_in(checkout: Path, benchmark: str) -> Any:
    """What `measure()` of the file `benchmark` returns when `distdf` is that of `checkout`."""
    if not (checkout / "run.py").is_file():
        raise SystemExit(f"{checkout} is not a checkout. Make one: git worktree add {checkout} COMMIT")
    process = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM, benchmark],
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(process.stdout.splitlines()[-1])
