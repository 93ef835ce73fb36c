"""`run.py check`: a self-test of this machine, whose output can be pasted into a bug report."""

from dataclasses import dataclass
from typing import Annotated

from distdf.exp.failures import FAILED
from distdf.exp.settings.flags import parse_options, read_flags


@dataclass(frozen=True)
class CheckOptions:
    device: Annotated[str, "auto, cpu, mps, cuda or cuda:N"] = "auto"


_ABOUT = """\
Compare every model and objective on a device with the CPU's plain path, and train a few steps.
With --model, --loss or --method, and any flags of a training, check that part of your own instead."""


def main(arguments: list[str]) -> int:
    if "--help" not in arguments and {"--model", "--loss", "--method"} & {
        word.split("=")[0] for word in arguments
    }:
        from distdf.exp.selftest.checks import check_own

        return 0 if check_own(read_flags(arguments)) else FAILED
    options = parse_options(CheckOptions, arguments, "check", _ABOUT)
    from distdf.exp.selftest.checks import self_test

    return 0 if self_test(options.device) else FAILED
