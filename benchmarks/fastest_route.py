"""Whole runs on ETTh1 at T = 96: PhaseMLP beside Fredformer, and Ridge beside DLinear.

python -m benchmarks.fastest_route [--epochs N] [--only Ridge]

`--epochs` cuts Fredformer short. Its published patience is 10, so a whole run has at least 11.
"""

import argparse
from typing import Any

from benchmarks.common.markdown import print_header, print_row
from benchmarks.common.processes import measure_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--epochs", type=int)
    parser.add_argument("--only", choices=("Ridge", "PhaseMLP"))
    given = parser.parse_args()
    pairs: dict[str, tuple[dict[str, Any], ...]] = {
        "Ridge": ({"model": "Ridge", "seq_len": 720}, {"model": "DLinear", "seq_len": 720}),
        "PhaseMLP": (
            {"model": "PhaseMLP", "loss": "DualMAE"},
            {"model": "Fredformer", "train_epochs": given.epochs},
        ),
    }
    print_header("Run", "Seconds", "Times the first", "Test MSE")
    for name in [given.only] if given.only else pairs:
        runs = [measure_run({"data": "ETTh1", "pred_len": 96, **flags}) for flags in pairs[name]]
        for flags, run in zip(pairs[name], runs, strict=True):
            print_row(
                flags["model"], f"{run.seconds:.1f}", f"{run.seconds / runs[0].seconds:.1f}", f"{run.mse:.4f}"
            )


if __name__ == "__main__":
    main()
