"""The paper's figure of DistDF's forward and backward time against the horizon, and every objective's cost.

python -m benchmarks.loss_scaling [--figure docs/images/loss_time.png]
"""

import argparse
import time
from pathlib import Path

import torch
from matplotlib.figure import Figure

from benchmarks.common.loss_inputs import (
    HISTORY,
    Batch,
    every_objective,
    generated_batch,
    generated_series,
    training_pass,
)
from benchmarks.common.timing import best_times, describe_machine
from distdf.exp.store.outputs import is_free, outputs
from distdf.losses import Objective, build_loss

SIZE, CHANNELS = 128, 21
HORIZONS = 32, 64, 128, 256, 512, 768, 1024
CURVES = "DistDF bures", "DistDF bound", "DF"
REPEATS = 7


def phase_times(loss: Objective, batch: Batch) -> tuple[float, float]:
    """The fastest forward and the fastest backward pass, in ms."""
    forwards, backwards = [], []
    for _ in range(REPEATS):
        start = time.perf_counter()
        value = loss(*batch)
        middle = time.perf_counter()
        torch.autograd.grad(value, batch.forecast)
        backwards.append(time.perf_counter() - middle)
        forwards.append(middle - start)
    return min(forwards) * 1e3, min(backwards) * 1e3


def plot_horizons(path: Path) -> None:
    print(f"Batch {SIZE}, {CHANNELS} channels: forward + backward, in ms, at T = {HORIZONS}")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for title in CURVES:
        name, options = every_objective()[title]
        loss = build_loss(name, **options)
        times = [phase_times(loss, generated_batch(SIZE, CHANNELS, steps)) for steps in HORIZONS]
        print(f"{title:18}", *(f"{forward:6.1f} +{backward:4.1f}" for forward, backward in times), flush=True)
        for panel, phase in zip(panels, zip(*times, strict=True), strict=True):
            panel.plot(HORIZONS, phase, marker="o", label=title)
    for panel, title in zip(panels, ("Forward (DistDF forms its gradient here)", "Backward"), strict=True):
        panel.set(title=title, xlabel="horizon T", yscale="log", xticks=[32, *HORIZONS[2:]])
        panel.yaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("time (ms)")
    panels[1].legend()
    figure.supxlabel(
        f"Batch {SIZE}, {CHANNELS} channels, history {HISTORY}. {describe_machine()}", fontsize=8
    )
    with outputs(path.parent, "timing", "--figure") as scratch:
        figure.savefig(scratch / path.name, dpi=110)
    print(f"Wrote {path}")


def print_costs(size: int, channels: int, steps: int) -> None:
    batch, series, passes = generated_batch(size, channels, steps), generated_series(8640, channels), {}
    for title, (name, options) in every_objective().items():
        loss = build_loss(name, **options)
        loss.fit(series, HISTORY, steps)
        passes[title] = training_pass(loss, batch)
    print(f"Batch {size}, {channels} channels, horizon {steps}: forward and backward")
    for title, seconds in best_times(passes, seconds=0.25).items():
        print(f"{title:18} {seconds * 1e3:7.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("results/loss_time.png"))
    path = parser.parse_args().figure
    if not is_free(path, "timing"):
        parser.error(f"This would replace {path}, which it did not write. Move or delete that first.")
    print(describe_machine())
    plot_horizons(path)
    for steps in 96, 720:
        print_costs(32, 7, steps)


if __name__ == "__main__":
    main()
