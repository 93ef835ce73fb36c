"""A training step of DLinear with each objective, on generated series: forward, backward and Adam."""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
import torch

from benchmarks.common.loss_inputs import HISTORY, every_objective
from benchmarks.common.markdown import print_header, print_row
from benchmarks.common.timing import best_times
from benchmarks.step_cost import training_step
from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.training.runtime import keep_freed_memory

BURST = 10  # steps between two waits: in training too, the host runs ahead of the card
WINDOWS_OF_ROWS = 12  # enough rows for three splits. A step's cost does not depend on them
SECONDS, QUICK_SECONDS = 0.3, 0.001  # for each objective, and again for DF beside it


def burst_of(frame: pd.DataFrame, steps: int, **flags: object) -> Callable[[], None]:
    """A function that takes `steps` steps, and returns when the device has done them."""
    fixed = {"model": "DLinear", "seq_len": HISTORY, "preset": False, "quiet": True}
    experiment = Exp_Long_Term_Forecast(fixed | flags, frame=frame)
    step, device = training_step(experiment), experiment.runtime.device

    def burst() -> None:
        for _ in range(steps):
            step()
        if device.type == "cuda":
            torch.cuda.synchronize(device)

    return burst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--channels", type=int, default=7)
    parser.add_argument("--pred_len", type=int, default=96)
    parser.add_argument("--quick", action="store_true", help="single steps, twice or so")
    options = parser.parse_args()
    steps, seconds = (1, QUICK_SECONDS) if options.quick else (BURST, SECONDS)
    keep_freed_memory()
    shape = WINDOWS_OF_ROWS * (HISTORY + options.pred_len), options.channels
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=shape).cumsum(0)).add_prefix("channel")
    flags = {"device": options.device, "pred_len": options.pred_len}
    plain, failures = burst_of(frame, steps, loss="DF", **flags), 0
    print_header("Objective", "Step, ms", "DF's beside it, ms", "Ratio")
    for title, (name, own) in every_objective().items():
        try:
            contenders = {"own": burst_of(frame, steps, loss=name, **flags, **own), "DF": plain}
            times = best_times(contenders, seconds=seconds)
        except Exception as error:
            failures += 1
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            print_row(title, f"FAILED: {cause[:200]}", "", "")
            continue
        milliseconds = (f"{1e3 * time / steps:.2f}" for time in times.values())
        print_row(title, *milliseconds, f"{times['own'] / times['DF']:.2f}×")
    return 1 if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
