"""The errors of each test window, for tests over windows."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from distdf._files import atomic_file
from distdf.data_provider import Batch, Windows
from distdf.exp.evaluation.context import RunContext
from distdf.exp.evaluation.units import Units
from distdf.exp.store.run_folder import WINDOW_ERRORS

_SUMS = ("mse", "mae", "labels")


class WindowErrors:
    """Writes each metric by forecast origin, as a share of its mean. Series share their origins."""

    def __init__(self, context: RunContext, units: Units, windows: Windows) -> None:
        self.context, self.units, self.windows = context, units, windows
        self._sums: list[Tensor] = []

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        error = (batch.label - forecast).abs_()
        labels = error.new_full((len(error),), error[0].numel())
        if batch.observed is not None:
            error, labels = error.masked_fill_(~batch.observed, 0), batch.observed.sum((1, 2)).to(error.dtype)
        self._sums.append(torch.stack([error.square().sum((1, 2)), error.sum((1, 2)), labels]))

    def finish(self) -> dict[str, Any]:
        sums = dict(zip(_SUMS, torch.cat(self._sums, dim=1).cpu().double().numpy(), strict=True))
        labels = sums.pop("labels")
        terms = {name: (own, labels) for name, own in sums.items()}
        with np.errstate(invalid="ignore"):
            means = {name: float(total.sum() / count.sum()) for name, (total, count) in terms.items()}
        if self.context.runtime.is_main_process:
            self._write(terms, means)
        return {}

    def _write(self, terms: dict[str, tuple[np.ndarray, np.ndarray]], means: dict[str, float]) -> None:
        """As shares, the errors fit float16. An origin with fewer labels lies nearer to the mean."""
        times = self.units.table.position[self.windows.starts.numpy()]
        origins, place = np.unique(times, return_inverse=True)
        overlap = np.searchsorted(origins, origins + self.windows.pred_len) - np.arange(len(origins))
        arrays: dict[str, Any] = {"overlap": overlap.max()}
        for name, (total, count) in terms.items():
            if np.isfinite(means[name]):
                excess = np.bincount(place, total / (means[name] or 1) - count) * len(origins) / count.sum()
                largest = np.finfo(np.float16).max
                arrays[name] = np.clip(1 + excess, -largest, largest).astype(np.float16)
        with atomic_file(self.context.folder.results / WINDOW_ERRORS) as file:
            np.savez_compressed(file, **arrays)
