"""The test pass: every window once, streamed to whoever wants it."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from torch import Tensor
from tqdm import tqdm

from distdf.data_provider import Batch, Table, Windows
from distdf.exp.evaluation.quantile_scores import QuantileScores
from distdf.exp.evaluation.units import Units
from distdf.exp.training.forward import ForwardStep, context_of
from distdf.exp.training.metrics import Errors
from distdf.models import build_model

NAIVE_MODELS = ("Naive", "SeasonalNaive")


class Observer(Protocol):
    """Sees each test batch in time order. What `finish` returns is added to the metrics."""

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None: ...

    def finish(self) -> dict[str, Any]: ...


class Accuracy:
    """The model's errors, and those of the naive forecasts on the same labels."""

    def __init__(
        self,
        step: ForwardStep,
        table: Table,
        scale: np.ndarray,
        units: Units | None = None,
        windows: Windows | None = None,
    ) -> None:
        """`units` and the `windows` that will be passed add MASE, and the errors of each series."""
        self.scale, self.channels = scale, [table.columns[target] for target in table.targets]
        self.units, self.windows, steps = units, windows, step.shape.pred_len
        runtime, device = step.runtime, step.runtime.device
        self.naive = {
            name: ForwardStep(build_model(name, step.shape).to(device), step.shape, table.targets, runtime)
            for name in NAIVE_MODELS
        }
        self.errors = {
            name: units.errors(steps) if units else Errors(steps, step.target_count)
            for name in ("model", *NAIVE_MODELS)
        }

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        forecasts = {name: naive(batch.history, context_of(batch)) for name, naive in self.naive.items()}
        series = None
        if self.units and self.windows:
            starts = self.windows.starts[first : first + len(forecast)]
            series = self.units.series(starts)
            if self.units.is_users_file:
                forecasts["SeasonalNaive"] = self.units.last_season(starts, forecast.shape[1])
        for name, own in {"model": forecast, **forecasts}.items():
            self.errors[name].add(own, batch.label, batch.observed, series)

    def finish(self) -> dict[str, Any]:
        if self.units is None:
            naive = {name: self.errors[name].summary(self.scale) for name in NAIVE_MODELS}
            return {**self.errors["model"].report(self.scale, self.channels), "naive": naive}
        naive = {name: self.units.scores(self.errors[name]) for name in NAIVE_MODELS}
        return {**self.units.report(self.errors["model"]), "naive": naive}


def evaluate(
    step: ForwardStep,
    windows: Windows,
    batch_size: int,
    observers: Sequence[Observer],
    units: Units | None = None,
) -> dict[str, Any]:
    scores = QuantileScores(step.levels)
    hidden = True if step.runtime.quiet else None
    with tqdm(desc="Testing", total=len(windows), unit=" windows", leave=False, disable=hidden) as bar:
        first = 0
        for batch, forecast, quantiles in step.with_quantiles(windows, batch_size):
            starts = windows.starts[first : first + len(forecast)]
            if units:
                forecast = units.floored(forecast, starts)
            if quantiles is not None:
                scores.add(batch, units.floored(quantiles, starts) if units else quantiles)
            for observer in observers:
                observer.add(first, batch, forecast)
            first += len(forecast)
            bar.update(len(forecast))
    results: dict[str, Any] = {"test_windows": len(windows), **(scores.finish() if step.levels else {})}
    for observer in observers:
        results |= observer.finish()
    return results
