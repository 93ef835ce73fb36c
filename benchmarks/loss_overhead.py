"""What DistDF adds to a training step with DF (plain MSE), at the published settings, on generated batches.

Two whole steps differ by less than a machine's noise. So the two losses are also timed alone, forward and
backward, on the model's output, and the target is judged on their difference as a share of the DF step.
"""

import argparse
import math
import time

import torch
from torch import Tensor, nn

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.timing import best_times, describe_machine
from distdf.data_provider import CATALOGUE
from distdf.exp.settings.request import Request
from distdf.exp.training.optimiser import Adam
from distdf.exp.training.runtime import Runtime, keep_freed_memory
from distdf.losses import build_loss
from distdf.models import Context, Shape

DATA_SETS = {"Fredformer": "ETTh1", "TimeBridge": "ECL"}
ROUNDS = {"Fredformer": 6, "TimeBridge": 1}
SEQ_LEN, MARKS, TARGET = 96, 4, 0.05


def compare(name: str, pred_len: int, quick: bool) -> None:
    data = DATA_SETS[name]
    request = Request({"model": name, "loss": "DistDF", "data": data})
    config = request.configure(data, SEQ_LEN, pred_len)
    size, channels = 2 if quick else config.training.batch_size, CATALOGUE[data].channels
    model = request.model.Model(config.model, Shape(SEQ_LEN, pred_len, channels, MARKS))
    optimiser = Adam(list(model.parameters()))
    losses = {"DF": build_loss("DF"), "DistDF": request.loss(config.loss)}
    # Laid out in memory as the training windows are.
    history, label = (torch.randn(size, channels, length).mT for length in (SEQ_LEN, pred_len))
    marks = (torch.rand(size, SEQ_LEN + pred_len, MARKS) - 0.5).split([SEQ_LEN, pred_len], dim=1)
    context = Context(marks[0], marks[1], torch.arange(size))

    def step(loss: nn.Module) -> Tensor:
        forecast = model(history, context)
        loss(forecast, label, history).backward()
        optimiser.step(config.training.learning_rate, config.training.adam_beta1)
        return forecast.detach()

    forecast = step(losses["DistDF"]).requires_grad_()  # also the warm-up
    steps = dict.fromkeys(losses, math.inf)
    for _ in range(1 if quick else ROUNDS[name]):
        for loss_name, loss in losses.items():
            start = time.perf_counter()
            step(loss)
            steps[loss_name] = min(steps[loss_name], time.perf_counter() - start)
    alone = best_times(
        {
            "DF": lambda: torch.autograd.grad(losses["DF"](forecast, label, history), forecast),
            "DistDF": lambda: torch.autograd.grad(losses["DistDF"](forecast, label, history), forecast),
        },
        seconds=0.02 if quick else 0.4,
    )
    share = (alone["DistDF"] - alone["DF"]) / steps["DF"]
    print_row(
        f"{name}, {data}",
        f"{size}, {channels}, {pred_len}",
        *(f"{seconds:.3f}" for seconds in steps.values()),
        f"{steps['DistDF'] / steps['DF'] - 1:+.1%}",
        *(f"{seconds * 1e3:.2f}" for seconds in alone.values()),
        f"{share:+.2%}",
        verdict(f"{TARGET:.0%}", share <= TARGET, quick),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=DATA_SETS, default=DATA_SETS)
    parser.add_argument("--horizons", nargs="+", type=int, default=[96, 720])
    parser.add_argument("--quick", action="store_true", help="batches of two windows")
    options = parser.parse_args()
    keep_freed_memory()
    torch.manual_seed(0)
    print(f"{describe_machine()}.")
    print_header(
        "Model, shape",
        "B, C, T",
        "DF step, s",
        "DistDF step, s",
        "Added, by steps",
        "DF alone, ms",
        "DistDF alone, ms",
        "Added, by losses",
        "Target",
    )
    with Runtime(torch.device("cpu")).tuned():
        for name in options.models:
            for pred_len in options.horizons:
                compare(name, pred_len, options.quick)


if __name__ == "__main__":
    main()
