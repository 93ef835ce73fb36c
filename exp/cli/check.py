"""`run.py check`: a self-test of this machine, whose output can be pasted into a bug report."""

from dataclasses import dataclass
from typing import Annotated

from distdf.exp.failures import FAILED
from distdf.exp.settings.flags import parse_options


@dataclass(frozen=True)
class CheckOptions:
    device: Annotated[str, "auto, cpu, mps, cuda or cuda:N"] = "auto"


def main(arguments: list[str]) -> int:
    about = "Compare every model and objective on a device with the CPU's plain path, and train a few steps."
    options = parse_options(CheckOptions, arguments, "check", about)
    from distdf.exp.selftest.checks import self_test

    return 0 if self_test(options.device) else FAILED
