"""Each objective's peak memory at ECL's largest shape, fitting included, in a process of its own.

python -m benchmarks.loss_memory
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import torch

from benchmarks.common.loss_inputs import (
    HISTORY,
    every_objective,
    generated_batch,
    generated_series,
    training_pass,
)
from benchmarks.common.timing import describe_machine
from distdf.losses import build_loss

SIZE, CHANNELS, STEPS = 32, 321, 720
TRAINING_ROWS = 18_412


def peak_bytes(name: str, options: dict[str, str]) -> int:
    """The whole process's peak, with the interpreter, PyTorch and the data."""
    loss = build_loss(name, **options)
    loss.fit(generated_series(TRAINING_ROWS, CHANNELS), HISTORY, STEPS)
    run = training_pass(loss, generated_batch(SIZE, CHANNELS, STEPS))
    for _ in range(2):
        assert torch.isfinite(run()).all()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    print(f"{describe_machine()}. Batch {SIZE}, {CHANNELS} channels, horizon {STEPS}, {TRAINING_ROWS} rows.")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for title, (name, options) in every_objective().items():
            print(f"{title:18} {pool.submit(peak_bytes, name, options).result() / 1e9:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
