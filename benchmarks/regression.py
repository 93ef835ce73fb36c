"""Training on the CPU against another checkout: is any case slower, and are the digits the same?

python -m benchmarks.regression --before CHECKOUT

It needs ETTh1, and takes the published settings. A machine's speed drifts, so the two checkouts train each
case back to back, and the median of those pairs' ratios counts.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median, quantiles
from typing import Any

from benchmarks.common.checkouts import in_turns, measuring_in
from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.timing import describe_machine
from distdf.exp import Exp_Long_Term_Forecast

ROOT = Path(__file__).resolve().parents[1]
EPOCHS = 3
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


def measure(model: str, loss: str, steps: int) -> tuple[float, float]:
    """The seconds of the best epoch, and the last validation MSE."""
    epochs: list[dict[str, Any]] = []
    flags: dict[str, Any] = {"model": model, "loss": loss, "data": "ETTh1", "pred_len": 96, "device": "cpu"}
    if model == "DLinear":  # its preset's rate differs between releases
        flags["learning_rate"] = 0.0001
    flags |= {"max_steps": steps, "train_epochs": EPOCHS, "patience": EPOCHS, "eval_stride": 100}
    with tempfile.TemporaryDirectory() as folder:
        places = {"results": folder, "checkpoints": folder, "quiet": True}
        Exp_Long_Term_Forecast(flags | places).train(epochs.append)
    return min(epoch["seconds"] for epoch in epochs), epochs[-1]["val_mse"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--before", type=Path, default=ROOT, help="by default this one, which shows the noise"
    )
    parser.add_argument("--rounds", type=int, default=14, help="at least 2")
    options = parser.parse_args()
    print(describe_machine())
    print_header("Model", "Objective", "Change", "Its quartiles", "Target", "Validation MSE")
    with measuring_in(options.before, __file__) as before, measuring_in(ROOT, __file__) as now:
        for case in CASES:
            pairs = in_turns((before, now), options.rounds, *case)
            changes = [pair[now][0] / pair[before][0] - 1 for pair in pairs]
            scores = {score for pair in pairs for _, score in pair.values()}
            print_row(
                *case[:2],
                f"{median(changes):+.1%}",
                "{0:+.1%} to {2:+.1%}".format(*quantiles(changes)),
                verdict("at most +5%", median(changes) <= 0.05, False),
                "the same" if len(scores) == 1 else f"DIFFERS: {sorted(scores)}",
            )


if __name__ == "__main__":
    main()
