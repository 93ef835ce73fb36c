"""What a whole training step costs with each objective, as a multiple of DF's.

python -m benchmarks.step_cost [--out docs/step_costs.csv]

The models and flags are those of the study `control`, on ETTh1 and one thread.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import torch

from benchmarks.common.markdown import print_header, print_row
from benchmarks.common.timing import best_times, describe_machine
from benchmarks.results.rows import as_csv
from benchmarks.results.studies import STUDIES
from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.sweeps.recipe import Recipe
from distdf.exp.training.optimiser import Adam
from distdf.exp.training.runtime import keep_freed_memory
from distdf.exp.training.stage import trainable
from distdf.losses import loss_names


def training_step(experiment: Exp_Long_Term_Forecast) -> Callable[[], None]:
    """A function that takes one step on the first 32 training windows."""
    stage, batch = experiment.point, next(experiment.splits.train.batches(32))
    stage.prepare()
    optimiser = Adam(trainable(stage.network))

    def step() -> None:
        stage.loss(batch)[0].backward()
        optimiser.step(1e-5, 0.9)

    return step


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a CSV file, which the results page reads")
    out, rows = parser.parse_args().out, []
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    keep_freed_memory()
    print(describe_machine())
    print_header("Model", "Objective", "Step, ms", "Times DF's")
    for flags in Recipe.read(STUDIES / "control.yaml").runs({"data": "ETTh1", "seed": "1"}):
        steps = {
            loss: training_step(Exp_Long_Term_Forecast(flags, loss=loss, device="cpu", quiet=True))
            for loss in loss_names()
        }
        times = best_times(steps, 10, 0.5)
        for loss, seconds in times.items():
            rows.append({"model": flags["model"], "loss": loss, "milliseconds": f"{seconds * 1e3:.3f}"})
            print_row(*rows[-1].values(), f"{seconds / times['DF']:.2f}")
    if out:
        out.write_text(as_csv(rows, list(rows[0])))


if __name__ == "__main__":
    main()
