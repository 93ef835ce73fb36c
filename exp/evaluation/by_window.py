"""The errors of each test window, for tests over windows. Also sMAPE, and a user's own metrics."""

import inspect
import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distdf._devices import upload
from distdf._files import atomic_file
from distdf._plug_ins import blaming, import_file, sources_of
from distdf._sources import digest_of
from distdf.data_provider import Batch, Windows
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.context import RunContext
from distdf.exp.evaluation.units import Units
from distdf.exp.store.run_folder import WINDOW_ERRORS

_NEAR_ZERO = 1e-3  # deviations. Nearer to 0 than this, float32's rounding would count as a relative error
_STEP = 1 / 128  # of the stored shares. Neighbouring windows then repeat each other, which compresses well
_STRETCHES = 128  # of the test period. The test over windows looks at far slower swings than these have


class OwnMetric:
    """The `metric(forecast, label)` of a user's file. `code` is the digest of it and its helpers."""

    def __init__(self, file: Path) -> None:
        with blaming(file, UsageError):
            self.file, self.metric = file, import_file("distdf_own", file).metric
            inspect.signature(self.metric).bind("forecast", "label")
        self.code = digest_of(sources_of(file).own.values())

    def __call__(self, forecast: np.ndarray, label: np.ndarray) -> float:
        """Of one window, so that no metric depends on the size of a batch."""
        value = self.metric(torch.tensor(forecast[None]), torch.tensor(label[None]))
        if not isinstance(value, Tensor | np.ndarray | Real):
            raise UsageError(f"The metric in {self.file} must return a number, not {type(value).__name__}.")
        return float(torch.as_tensor(value).double().nanmean())


def load_metrics(files: Sequence[str]) -> dict[str, OwnMetric]:
    """By the name of each file."""
    paths = {Path(file).expanduser().resolve() for file in files}
    if len({path.name for path in paths if path.suffix == ".py"}) < len(paths):
        raise UsageError("--metric_file takes .py files, each with a name of its own.")
    return {path.name: OwnMetric(path) for path in sorted(paths)}


class WindowErrors:
    """Writes the MSE by forecast origin, which series share, and other metrics by stretch of origins."""

    def __init__(self, context: RunContext, units: Units, windows: Windows) -> None:
        self.context, self.units, self.windows = context, units, windows
        self.own = load_metrics(context.config.output.metric_file)
        offset = np.atleast_2d(units.splits.scaler.mean[..., units.table.targets] / units.std)
        factors = np.stack([offset, np.nan_to_num(units.mase_weights)])  # [2, series, targets]
        self._factors = torch.tensor(factors, dtype=torch.float32).to(context.runtime.device)
        self._sums: list[Tensor] = []
        self._own_values: dict[str, list[float]] = {name: [] for name in self.own}

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        starts = self.windows.starts[first : first + len(forecast)]
        offset, weight = self._factors[:, upload(self.units.series(starts), forecast.device), None]
        error = (batch.label - forecast).abs_()
        labels = error.new_full((len(error),), error[0].numel())
        if batch.observed is not None:
            error, labels = error.masked_fill_(~batch.observed, 0), batch.observed.sum((1, 2)).to(error.dtype)
        size = (batch.label + offset).abs_().add_((forecast + offset).abs_()).clamp_(min=_NEAR_ZERO)
        terms = error.square(), error, error.sum(1, keepdim=True) * weight, error / size.div_(200)
        self._sums.append(torch.stack([*(term.sum((1, 2)) for term in terms), labels]))
        if self.own:
            label = batch.label if batch.observed is None else batch.label.where(batch.observed, math.nan)
            original = [self.units.scaler(starts).inverse(own.cpu().numpy()) for own in (forecast, label)]
            for name, metric in self.own.items():
                self._own_values[name] += map(metric, *original)

    def finish(self) -> dict[str, Any]:
        """As shares of the mean, errors fit float16. An origin with fewer labels lies nearer to it."""
        *sums, labels = torch.cat(self._sums, dim=1).cpu().double().numpy()
        terms = {name: (own, labels) for name, own in zip(("mse", "mae", "mase", "smape"), sums, strict=True)}
        terms |= {name: (np.array(own), ~np.isnan(own)) for name, own in self._own_values.items()}
        times = self.units.table.position[self.windows.starts.numpy()]
        origins, place = np.unique(times, return_inverse=True)
        overlap = np.searchsorted(origins, origins + self.windows.pred_len) - np.arange(len(origins))
        stretch = np.arange(len(origins)) * min(_STRETCHES, len(origins)) // len(origins)
        arrays, means = dict[str, Any](overlap=overlap.max()), {}
        for name, (total, count) in terms.items():
            total = np.where(count, total, 0)
            means[name] = float(total.sum()) / (float(count.sum()) or math.nan)
            if math.isfinite(means[name]):
                excess = np.bincount(place, total / (means[name] or 1) - count) * len(origins) / count.sum()
                if name != "mse":  # one metric by window is most of the file's size
                    excess = (np.bincount(stretch, excess) / np.bincount(stretch))[stretch]
                largest = np.finfo(np.float16).max
                arrays[name] = np.clip(1 + np.round(excess / _STEP) * _STEP, -largest, largest).astype("f2")
        if self.context.runtime.is_main_process:
            with atomic_file(self.context.folder.results / WINDOW_ERRORS) as file:
                np.savez_compressed(file, **arrays)
        own = {name: {"value": means[name], "code": metric.code} for name, metric in self.own.items()}
        own = (self.context.folder.metrics() or {}).get("own_metrics", {}) | own  # of the same weights
        return {"smape": means["smape"], **({"own_metrics": own} if own else {})}
