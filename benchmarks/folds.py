"""PhaseMLP's variants on three folds in time before the test split, which is never scored.

python -m benchmarks.folds [--data ETTh1 ...] [--variants seq_len=336 anchor=0,step_decay=0.5 ...]

The rows before the test split are cut into fifths, and each of the last three is forecast from those
before it. A score is the mean MSE over the four horizons, after a third of the preset's steps.
"""

import argparse
import tempfile
from statistics import fmean
from typing import Any

from benchmarks.common.markdown import print_header, print_row
from benchmarks.results.published import DATASETS
from benchmarks.results.rows import HORIZONS
from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.training.metrics import Errors

RECIPE = {"model": "PhaseMLP", "loss": "DualMAE", "seq_len": 96, "pred_len": 720, "quiet": True}
# The held-out rows are the validation split, which the model would read. Under --percent it does not.
BLIND = {"percent": 99.99}
# The rate and the decay are raised so that their sums over the steps stay near the preset's.
SHORTENED = {"train_epochs": 3, "epoch_steps": 333, "learning_rate": 0.003, "decoupled_decay": 0.4}
FIXED = "adapt=0,squared_weight=0"


def fold_dates(dataset: str) -> list[list[str]]:
    """Where each fold's held-out rows begin and end."""
    experiment = Exp_Long_Term_Forecast(RECIPE, data=dataset)
    rows = int(experiment.splits.test.starts[0])
    cuts = [str(experiment.table.index[rows * fifth // 5]) for fifth in (2, 3, 4, 5)]
    return [cuts[fold : fold + 2] for fold in range(3)]


def held_out_mse(flags: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        experiment = Exp_Long_Term_Forecast(flags, results=folder, checkpoints=folder, eval_stride=13).train()
    stage, step = experiment.point, experiment.step
    errors = {int(horizon): Errors(int(horizon), step.target_count) for horizon in HORIZONS}
    for batch, forecast in step.over(stage.validation_windows, stage.batch_size):
        for horizon, own in errors.items():
            own.add(forecast[:, :horizon], batch.label[:, :horizon], None)
    return fmean(own.means()["mse"] for own in errors.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", nargs="+", default=DATASETS)
    parser.add_argument("--variants", nargs="+", default=[FIXED, "seq_len=96", "seq_len=336", "seq_len=720"])
    given = parser.parse_args()
    print_header("Data", "Variant", "Fold 1", "Fold 2", "Fold 3", "Mean")
    for dataset in given.data:
        folds = fold_dates(dataset)
        for variant in given.variants:
            flags = RECIPE | SHORTENED | BLIND | dict(pair.split("=") for pair in variant.split(","))
            scores = [held_out_mse(flags | {"data": dataset, "split": dates}) for dates in folds]
            print_row(dataset, variant, *(f"{score:.4f}" for score in (*scores, fmean(scores))))


if __name__ == "__main__":
    main()
