"""Whole runs with DistDF, from the start of Python to its end, beside the plain baseline in plain/."""

import argparse
import dataclasses
from typing import Any

import torch

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.processes import Measurement, measure_python, measure_run
from benchmarks.common.timing import describe_machine
from benchmarks.plain.cases import CASES, RIDGE, SEED, SEQ_LEN, Case
from distdf.data_provider import download
from distdf.exp.settings.flags import spell_flags
from distdf.exp.training.hardware import has_native_bfloat16

# Seconds and test MSE of the code published with DistDF (commit 21b050f), once, on 2 cores with AMX.
REFERENCE = {
    "DLinear-96": (24.4, 0.3831),
    "DLinear-720": (193, 0.5073),
    "Fredformer": (72.1, 0.3951),
    "TimeBridge": (268, 0.1797),
}
TARGETS = {"DLinear-96": 3, "DLinear-720": 15, "Fredformer": 1.5, "TimeBridge": 1.5}
AMP_TARGETS = {"Fredformer": 3, "TimeBridge": 3}
QUICK = {"max_steps": 2, "eval_stride": 200}


def flags_of_case(case: Case) -> dict[str, Any]:
    """The flags with which `run.py` trains as the baseline does."""
    flags = dataclasses.asdict(case)
    architecture = flags.pop("architecture")
    fixed = {"loss": "DistDF", "seq_len": SEQ_LEN, "seed": SEED, "ridge": RIDGE, "drop_last": True}
    return flags | architecture | fixed | {"patience": case.train_epochs}


def compare(name: str, rounds: int, quick: bool) -> None:
    case, trial = CASES[name], QUICK if quick else {}
    path = str(download(case.data).resolve())
    flags = {**flags_of_case(case), **trial, "data_path": path}
    plain_runs, our_runs = [], []
    for _ in range(rounds):
        our_runs.append(measure_run(flags))
        plain_runs.append(measure_python("-m", "benchmarks.plain", name, path, *spell_flags(trial)))
    plain = min(plain_runs)
    label = f"{case.model}, {case.data}, T = {case.pred_len}"

    def report(label: str, ours: Measurement, target: float) -> None:
        ratio, (reference_seconds, reference_mse) = plain.seconds / ours.seconds, REFERENCE[name]
        slower = " (slower than the reference)" if plain.seconds > reference_seconds else ""
        print_row(
            label,
            case.train_epochs,
            f"{ours.seconds:.1f}",
            f"{plain.seconds:.1f}{slower}",
            reference_seconds,
            f"{ratio:.2f}×",
            verdict(f"{target}×", ratio >= target, quick),
            f"{ours.mse:.4f}, {plain.mse:.4f}, {reference_mse:.4f}",
            f"{ours.megabytes:.0f}, {plain.megabytes:.0f}",
        )

    report(label, min(our_runs), TARGETS[name])
    if name not in AMP_TARGETS:
        return
    if has_native_bfloat16(torch.device("cpu")):
        ours = min(measure_run(flags | {"use_amp": True}) for _ in range(rounds))
        report(f"{label}, `--use_amp`", ours, AMP_TARGETS[name])
    else:
        reason = f"{AMP_TARGETS[name]}×: not measured, as this CPU has no bfloat16 and stays in float32"
        print_row(f"{label}, `--use_amp`", case.train_epochs, "", "", "", "", reason, "", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--rounds", type=int, default=1, help="take the fastest of this many runs")
    parser.add_argument("--quick", action="store_true", help="two steps an epoch, and few test windows")
    options = parser.parse_args()
    print(f"{describe_machine()}. The table cache is cold, and the baseline is always in float32.")
    print("The reference is the code published with DistDF, in full runs on another 2-core machine.")
    print_header(
        "Run",
        "Epochs",
        "Ours, s",
        "Plain, s",
        "Reference, s",
        "Plain / ours",
        "Target",
        "Test MSE: ours, plain, reference",
        "Peak MB: ours, plain",
    )
    for name in options.cases:
        compare(name, options.rounds, options.quick)


if __name__ == "__main__":
    main()
