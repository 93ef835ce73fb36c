"""Histories with noise added or with values hidden. The labels stay as they are."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from distdf.data_provider import Batch, Windows
from distdf.exp.errors import UsageError
from distdf.exp.settings.options import require_at_least
from distdf.exp.training.runtime import derive_seed


@dataclass(frozen=True)
class Corruption:
    noise: float = 0.0  # the deviation, on the standardised scale
    missing_rate: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.noise < 0:
            raise UsageError(f"--noise is a deviation, at least 0, not {self.noise:g}. Try 0.5.")
        if not 0 <= self.missing_rate < 1:
            raise UsageError(
                f"--missing_rate is a share from 0 to under 1, not {self.missing_rate:g}. Try 0.25."
            )
        require_at_least(0, self, "seed")

    def __bool__(self) -> bool:
        return bool(self.noise or self.missing_rate)


class CorruptedWindows:
    """Stands in for `windows` in a test pass.

    Each cell of the table has one draw, so all models meet the same, whatever their look-back or batch size.
    """

    def __init__(self, windows: Windows, rows: int, corruption: Corruption, takes_missing: bool) -> None:
        self.windows, self.starts, self.takes_missing = windows, windows.starts, takes_missing
        of_noise, of_holes = (torch.Generator().manual_seed(derive_seed(corruption.seed, n)) for n in (0, 1))
        self.offsets = corruption.noise * torch.randn(rows, windows.channels, generator=of_noise)
        self.offsets[torch.rand(self.offsets.shape, generator=of_holes) < corruption.missing_rate] = math.nan

    def __len__(self) -> int:
        return len(self.windows)

    def batches(self, batch_size: int, order: None = None) -> Iterator[Batch]:
        steps = torch.arange(-self.windows.seq_len, 0)
        batches = self.windows.batches(batch_size)
        for batch, starts in zip(batches, self.starts.split(batch_size), strict=True):
            history = batch.history + self.offsets[starts[:, None] + steps].to(batch.history.device)
            yield batch._replace(history=history if self.takes_missing else _filled(history))


def _filled(history: Tensor) -> Tensor:
    """Each NaN of [batch, steps, channels] takes the last value seen, else the first, else the mean."""
    seen = ~history.isnan().cpu()
    if seen.all():
        return history
    steps = torch.arange(history.shape[1])[:, None]
    first = seen.int().argmax(1, keepdim=True)
    sources = torch.where(seen, steps, first).cummax(1).values
    return history.gather(1, sources.to(history.device)).nan_to_num()
