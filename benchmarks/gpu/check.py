"""The self-test, and then each file of the devices' tests."""

import argparse
import re
from pathlib import Path

from benchmarks.common.markdown import table_text
from benchmarks.common.processes import ROOT
from benchmarks.gpu.machine import Machine
from benchmarks.gpu.session import OFFLINE, Session, verbatim

TESTS = ROOT / "tests/test_devices"
QUICK_TESTS = "test_downloads.py"  # the quickest file
NO_WEIGHTS = OFFLINE | {"DISTDF_REAL_WEIGHTS": ""}
_ASKS_FOR_A_GPU = re.compile(r"real[_ ]gpu|needs a GPU", re.IGNORECASE)


def ordered_tests() -> list[Path]:
    """First those that use a card when there is one: the others say the same on any machine."""
    files = sorted(TESTS.glob("test_*.py"))
    return sorted(files, key=lambda file: not _ASKS_FOR_A_GPU.search(file.read_text(encoding="utf-8")))


def run(session: Session, machine: Machine, options: argparse.Namespace) -> None:
    self_test = session.python("run.py check", [ROOT / "run.py", "check", "--device", options.device])
    text = verbatim(self_test.output)
    if self_test.status != "ok":
        text += f"\n\n{self_test._replace(output='').ending}"
    session.write(f"run.py check: {self_test.status}", text)

    rows = []
    for file in [TESTS / QUICK_TESTS] if options.quick else ordered_tests():
        pytest = ["-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", file]
        tests = session.python(file.name, pytest, folder=ROOT, environment=NO_WEIGHTS)
        rows.append([file.name, tests.status, "".join(tests.output.splitlines()[-1:]).strip("= ")])
        session.write("tests/test_devices", table_text(["File", "Status", "Tests"], rows))
        if tests.status != "ok" and tests.seconds:
            session.write(f"{file.name}: {tests.status}", tests.ending)
