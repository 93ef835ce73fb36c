"""Training on the CPU against another checkout: is any case slower, and are the digits the same?

python -m benchmarks.regression --before CHECKOUT

It needs ETTh1, and takes the published settings. The two checkouts take turns, and the best epoch counts.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.checkouts import measured_in
from benchmarks.markdown import print_header, print_row, verdict
from benchmarks.timing import describe_machine
from distdf.exp import Exp_Long_Term_Forecast

ROOT = Path(__file__).resolve().parents[1]
EPOCHS = 4
# A model, an objective, and the steps that make an epoch of a second or so.
CASES = [
    ("DLinear", "DF", 260),
    ("DLinear", "DistDF", 260),
    ("DLinear", "Soft-DTW", 60),
    ("TQNet", "DistDF", 6),
    ("iTransformer", "DF", 20),
    ("PatchTST", "DF", 1),
    ("TimeBridge", "DF", 4),
    ("Fredformer", "FreDF", 1),
    ("TimesNet", "DF", 1),
]


def measure() -> list[tuple[float, float]]:
    """For each case, the seconds of its best epoch and its last validation MSE."""
    results = []
    for model, loss, steps in CASES:
        epochs: list[dict[str, Any]] = []
        with tempfile.TemporaryDirectory() as folder:
            flags = {"model": model, "loss": loss, "data": "ETTh1", "pred_len": 96, "device": "cpu"}
            if model == "DLinear":  # its preset's rate differs between releases
                flags["learning_rate"] = 0.0001
            short = {"max_steps": steps, "train_epochs": EPOCHS, "patience": EPOCHS, "eval_stride": 100}
            places = {"results": folder, "checkpoints": folder, "quiet": True}
            Exp_Long_Term_Forecast(flags | short | places).train(epochs.append)
        results.append((min(epoch["seconds"] for epoch in epochs), epochs[-1]["val_mse"]))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--before", type=Path, default=ROOT, help="by default this one, which shows the noise"
    )
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    print(describe_machine())
    turns = [measured_in(one, __file__) for _ in range(options.rounds) for one in (options.before, ROOT)]
    print_header("Model", "Objective", "Before", "Now", "Change", "Target", "Validation MSE")
    for (model, loss, _), results in zip(CASES, zip(*turns, strict=True), strict=True):
        seconds, scores = zip(*results, strict=True)
        before, now = min(seconds[::2]), min(seconds[1::2])
        times = f"{before:.3f} s", f"{now:.3f} s", f"{now / before - 1:+.1%}"
        digits = "the same" if len(set(scores)) == 1 else f"DIFFERS: {scores[0]}, {scores[1]}"
        print_row(model, loss, *times, verdict("at most +5%", now <= 1.05 * before, False), digits)


if __name__ == "__main__":
    main()
