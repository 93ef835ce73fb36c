"""Whole processes against another checkout, and the share of the best product rate that each reaches.

python -m benchmarks.releases --before CHECKOUT [--rounds N] [--cases NAME...]

It needs ETTh1. A model's rate is the arithmetic of its training steps' products over its epochs' time.
"""

import argparse
import csv
import json
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import torch

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.processes import ROOT, measure_python
from benchmarks.common.timing import best_time, describe_machine
from distdf.exp.settings.flags import spell_flags
from distdf.layers.products import fastest_products

# The flags, and the ratio to aim at.
CASES: dict[str, tuple[dict[str, Any], float]] = {
    "PatchTST": ({"e_layers": 1, "n_heads": 2, "train_epochs": 1}, 2.0),
    "TQNet": ({"train_epochs": 8}, 1.6),
    "iTransformer": ({"e_layers": 2, "d_model": 256, "d_ff": 256, "train_epochs": 6}, 1.35),
    "PhaseMLP": ({"loss": "DualMAE", "pred_len": 720}, 1.35),
    "DLinear": ({"train_epochs": 10, "patience": 10}, 0.95),
}


def best_rate() -> float:
    """Multiply-adds a second in a large product."""
    left, right = torch.randn(2688, 512), torch.randn(2048, 512)
    with fastest_products():
        return left.numel() * len(right) / best_time(lambda: left @ right.T)


def whole_process(checkout: Path, flags: dict[str, Any]) -> tuple[float, float, float]:
    """Its seconds, its test MSE, and its multiply-adds a second in training (0 if it counts none)."""
    with tempfile.TemporaryDirectory() as folder:
        places = {"results": folder, "checkpoints": folder, "device": "cpu"}
        run = measure_python(str(checkout.resolve() / "run.py"), *spell_flags(flags | places))
        rates = [product_rate(file.parent) for file in Path(folder).glob("*/efficiency.json")]
    return run.seconds, run.mse, sum(rates)


def product_rate(run: Path) -> float:
    config, costs = (json.loads((run / name).read_text()) for name in ("config.json", "efficiency.json"))
    epochs = len([*csv.DictReader((run / "history.csv").read_text().splitlines())])
    training, splits = config["options"]["training"], config["data"]["splits"]
    windows = splits["train"]["windows"]
    if training["epoch_steps"]:
        channels = len(config["data"]["layout"]["columns"]) if training["draw_pairs"] else 1
        windows = training["epoch_steps"] * -(-training["batch_size"] // channels)
    passes = 3 * windows + splits["val"]["windows"]  # a backward pass has two products for each forward one
    return epochs * passes * costs["multiply_adds"] / costs["training_seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--before", type=Path, default=ROOT, help="by default this one, which shows the noise"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options, best = parser.parse_args(), best_rate()
    print(f"{describe_machine()}; the best product rate is {2 * best / 1e9:.0f} GFLOP/s")
    print_header("Model", "Before, s", "Now, s", "Ratio", "Aim", "Of the best rate", "MSE before, now")
    for name in options.cases:
        own, aim = CASES[name]
        flags, pairs = {"model": name, "data": "ETTh1", "pred_len": 96} | own, []
        for turn in range(options.rounds):  # the order flips, so that a drift in speed hits both alike
            order = -1 if turn % 2 else 1
            pairs.append([whole_process(side, flags) for side in (options.before, ROOT)[::order]][::order])
        ratio = median(before[0] / now[0] for before, now in pairs)
        seconds = (f"{median(pair[side][0] for pair in pairs):.1f}" for side in (0, 1))
        share = median(now[2] for _, now in pairs) / best
        errors = ", ".join(f"{side[1]:.5f}" for side in pairs[0])
        print_row(
            name, *seconds, f"{ratio:.2f}×", verdict(f"{aim}×", ratio >= aim, False), f"{share:.0%}", errors
        )


if __name__ == "__main__":
    main()
