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


class WindowErrors:
    """Writes the MSE and MAE by forecast origin, as shares of their means. Series share their origins."""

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
        """As shares, the errors fit float16. An origin with fewer labels lies nearer to the mean."""
        *sums, labels = torch.cat(self._sums, dim=1).cpu().double().numpy()
        times = self.units.table.position[self.windows.starts.numpy()]
        origins, place = np.unique(times, return_inverse=True)
        overlap = np.searchsorted(origins, origins + self.windows.pred_len) - np.arange(len(origins))
        arrays: dict[str, Any] = {"overlap": overlap.max()}
        for name, total in zip(("mse", "mae"), sums, strict=True):
            if 0 < total.sum() < np.inf:
                excess = np.bincount(place, total / total.sum() - labels / labels.sum()) * len(origins)
                arrays[name] = np.minimum(1 + excess, np.finfo(np.float16).max).astype(np.float16)
        if self.context.runtime.is_main_process:
            with atomic_file(self.context.folder.results / WINDOW_ERRORS) as file:
                np.savez_compressed(file, **arrays)
        return {}
