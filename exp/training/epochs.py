"""Which training windows an epoch sees, and in which order."""

import math
from collections.abc import Iterator

import torch

from distdf.data_provider import Batch, Windows
from distdf.exp.settings.options import TrainingOptions

# `--epoch_steps` suits a benchmark's size. A small file would be learnt by heart in as many.
_MOST_PASSES, _FEWEST_STEPS = 4, 50


class Epochs:
    """With `by_pair`, each channel of a batch has a window of its own."""

    def __init__(self, windows: Windows, options: TrainingOptions, by_pair: bool = False) -> None:
        self.windows, self.by_pair = windows, by_pair
        self.batch_size = math.ceil(options.batch_size / (windows.channels if options.draw_pairs else 1))
        rounding = math.floor if options.drop_last else math.ceil
        steps = max(1, rounding(len(windows) / self.batch_size))
        self.rows = len(windows)
        if options.epoch_steps:
            steps = min(options.epoch_steps, max(_FEWEST_STEPS, _MOST_PASSES * steps))
            self.rows = steps * self.batch_size
        self.steps = min(steps, options.max_steps or steps)
        self.rows = min(self.rows, self.steps * self.batch_size)

    def batches(self, seed: int, first_step: int = 0) -> Iterator[Batch]:
        if first_step == self.steps:
            return iter(())
        shuffler = torch.Generator().manual_seed(seed)

        def order() -> torch.Tensor:
            passes = range(math.ceil(self.rows / len(self.windows)))
            shuffled = [torch.randperm(len(self.windows), generator=shuffler) for _ in passes]
            return torch.cat(shuffled)[first_step * self.batch_size : self.rows].clone()

        if not self.by_pair:
            return self.windows.batches(self.batch_size, order())
        return self.windows.pairs(
            self.batch_size, torch.stack([order() for _ in range(self.windows.channels)], 1)
        )
