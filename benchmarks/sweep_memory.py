"""The peak memory of a sweep of 30 runs in one process, against that of 3.

python -m benchmarks.sweep_memory [--checkout CHECKOUT]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.processes import ROOT, measure_python

FLAGS = (
    "--data demo --model TQNet --d_model 1024 --loss DistDF --train_epochs 1 --max_steps 2 --eval_stride 50"
)


def peak_megabytes(checkout: Path, runs: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        places = "--results", folder, "--checkpoints", folder, "--device", "cpu"
        words = "sweep", *FLAGS.split(), "--itr", str(runs), *places
        return measure_python(str(checkout.resolve() / "run.py"), *words).megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkout", type=Path, default=ROOT, help="another checkout to measure")
    parser.add_argument("--quick", action="store_true", help="6 runs in place of 30")
    options = parser.parse_args()
    most = 6 if options.quick else 30
    print(f"run.py sweep {FLAGS}")
    few, many = (peak_megabytes(options.checkout, runs) for runs in (3, most))
    print_header("3 runs", f"{most} runs", "Growth", "Target")
    target = verdict("at most 10%", many <= 1.1 * few, options.quick)
    print_row(f"{few:.0f} MB", f"{many:.0f} MB", f"{many / few - 1:.1%}", target)


if __name__ == "__main__":
    main()
