"""The operations that each objective launches off the CPU, forward and backward, counted on the meta device.

python -m benchmarks.launches [--before CHECKOUT]

Views and allocations launch nothing, and are left out. One operation may be several of a GPU's kernels.
"""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.common.checkouts import measured_in
from benchmarks.common.loss_inputs import HISTORY, every_objective, generated_series
from benchmarks.common.markdown import print_header, print_row
from distdf.losses import build_loss

SIZE, CHANNELS, HORIZONS = 32, 7, (96, 720)


class Launches(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.counts = Counter[str]()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__
        if not (func.is_view or "empty" in name or name == "_unsafe_view"):
            self.counts[name] += 1
        return func(*args, **kwargs or {})


def launches(name: str, horizon: int, size: int = SIZE, **options: Any) -> int:
    """In the second step: the first may fill caches."""
    loss = build_loss(name, **options)
    loss.fit(generated_series(3 * horizon, CHANNELS), HISTORY, horizon)
    loss.to("meta")
    lengths = horizon, horizon, HISTORY
    forecast, label, history = (torch.empty(size, CHANNELS, steps, device="meta").mT for steps in lengths)
    forecast.requires_grad_()
    for _ in range(2):
        with Launches() as step:
            torch.autograd.grad(loss(forecast, label, history), forecast)
    return step.counts.total()


def measure() -> dict[str, list[int]]:
    return {
        title: [launches(name, horizon, SIZE, **options) for horizon in HORIZONS]
        for title, (name, options) in every_objective().items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path, help="another checkout to count in")
    checkout = parser.parse_args().before
    before = measured_in(checkout, __file__) if checkout else {}
    print(f"PyTorch {torch.__version__}. Batch {SIZE}, {CHANNELS} channels, history {HISTORY}.")
    titles = [f"T = {horizon}" for horizon in HORIZONS]
    print_header("Objective", *(f"before, {title}" for title in titles if before), *titles)
    for title, counts in measure().items():
        print_row(title, *before.get(title, [""] * len(HORIZONS) if before else []), *counts)


if __name__ == "__main__":
    main()
