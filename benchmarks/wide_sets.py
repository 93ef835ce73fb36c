"""Peak memory of the paper's models and objectives on made-up files of ECL's, Traffic's and PEMS's shapes.

    python -m benchmarks.wide_sets [--data Traffic] [--model TimeBridge] [--loss DistDF]

Each run is a process of its own, with its preset at the set's longest horizon. It takes two steps, and is
validated and tested on one window. The tables of models and of objectives name the runs.
"""

import argparse
import itertools
import math
import sys
import tempfile

from benchmarks.common.processes import measure_python, measure_run
from benchmarks.common.timing import describe_machine

LONGEST_HORIZONS = {"ECL": 720, "Traffic": 720, "PEMS03": 48, "PEMS08": 48}
MODELS = ["DLinear", "iTransformer", "TimeBridge", "Fredformer", "FreTS"]
MODELS += ["PatchTST", "TiDE", "MICN", "TimesNet"]
OBJECTIVES = ["DistDF", "Time-o1", "FreDF", "Koopman", "DILATE", "Soft-DTW"]
RUNS = list(
    dict.fromkeys(
        [
            *itertools.product(LONGEST_HORIZONS, MODELS, ["DF"]),
            *itertools.product(LONGEST_HORIZONS, ["TimeBridge"], ["DistDF"]),
            *itertools.product(["ECL"], ["TimeBridge", "Fredformer"], OBJECTIVES),
        ]
    )
)
TWO_STEPS = {"train_epochs": 1, "max_steps": 2, "eval_stride": 9973}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", nargs="+", choices=LONGEST_HORIZONS, default=LONGEST_HORIZONS)
    parser.add_argument("--model", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--loss", nargs="+", choices=["DF", *OBJECTIVES], default=["DF", *OBJECTIVES])
    parser.add_argument("--dataset_dir", help="files of benchmarks.stand_ins (default: written anew)")
    parser.add_argument("--quick", action="store_true", help="DLinear on PEMS08 alone")
    options = parser.parse_args()
    if options.quick:
        options.data, options.model = ["PEMS08"], ["DLinear"]

    print(describe_machine())
    failures = 0
    with tempfile.TemporaryDirectory() as scratch:
        if not options.dataset_dir:
            measure_python("-m", "benchmarks.stand_ins", scratch)
        for data, model, loss in RUNS:
            if data in options.data and model in options.model and loss in options.loss:
                flags = {"data": data, "pred_len": LONGEST_HORIZONS[data], "model": model, "loss": loss}
                run = measure_run(flags | TWO_STEPS | {"dataset_dir": options.dataset_dir or scratch})
                print(
                    f"{data:8} {model:13} {loss:9} {run.megabytes / 1e3:5.2f} GB, MSE {run.mse:.3f}",
                    flush=True,
                )
                failures += not math.isfinite(run.mse)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
