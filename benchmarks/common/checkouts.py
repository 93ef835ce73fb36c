"""Running a benchmark of this checkout on the code of another, such as an earlier release."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_PROGRAM = """
import json, os, runpy, sys, types
sys.modules["benchmarks"] = types.ModuleType("benchmarks")
sys.modules["benchmarks"].__path__ = [os.path.dirname(sys.argv[1])]
measure, answers, sys.stdout = runpy.run_path(sys.argv[1])["measure"], sys.stdout, sys.stderr
for line in sys.stdin:
    print(json.dumps(measure(*json.loads(line))), file=answers, flush=True)
"""


@contextmanager
def measuring_in(checkout: Path, benchmark: str) -> Iterator[Callable[..., Any]]:
    """`measure` of the file `benchmark`, in a lasting process whose `distdf` is that of `checkout`."""
    if not (checkout / "run.py").is_file():
        raise SystemExit(f"{checkout} is not a checkout. Make one: git worktree add {checkout} COMMIT")
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, benchmark],
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def measure(*arguments: object) -> Any:
            assert process.stdout
            print(json.dumps(arguments), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"The benchmark failed in {checkout}.")
            return json.loads(answer)

        yield measure


def measured_in(checkout: Path, benchmark: str) -> Any:
    with measuring_in(checkout, benchmark) as measure:
        return measure()


def in_turns(sides: Sequence[Callable[..., Any]], rounds: int, *arguments: object) -> list[dict[Any, Any]]:
    """Each round's result by side. The order flips every round, so that a drift in speed hits all alike."""
    orders = (reversed(sides) if turn % 2 else sides for turn in range(rounds))
    return [{side: side(*arguments) for side in order} for order in orders]
