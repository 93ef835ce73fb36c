"""The test pass: every window once, streamed to whoever wants it."""

from collections.abc import Sequence
from typing import Any, Protocol

from torch import Tensor
from tqdm import tqdm

from distdf.data_provider import Batch, Windows
from distdf.exp.evaluation.units import Units
from distdf.exp.training.forward import ForwardStep, context_of
from distdf.exp.training.metrics import Mean, pinball
from distdf.layers.quantiles import at_levels
from distdf.models import build_model

NAIVE_MODELS = ("Naive", "SeasonalNaive")
COVERAGE_LEVELS = (50, 80, 95)
# CRPS is the pinball loss's integral over all levels. The mean over nine deciles is a tenth too high.
_GRID = tuple((place + 0.5) / 20 for place in range(20))


class Observer(Protocol):
    """Sees each test batch in time order. What `finish` returns is added to the metrics."""

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None: ...

    def finish(self) -> dict[str, Any]: ...


class Accuracy:
    """The model's errors, and those of the naive forecasts on the same labels."""

    def __init__(self, step: ForwardStep, units: Units, windows: Windows) -> None:
        self.units, self.windows, table = units, windows, units.table
        runtime, device = step.runtime, step.runtime.device
        self.naive = {
            name: ForwardStep(build_model(name, step.shape).to(device), step.shape, table.targets, runtime)
            for name in NAIVE_MODELS
        }
        self.errors = {name: units.errors(step.shape.pred_len) for name in ("model", *NAIVE_MODELS)}

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        forecasts = {name: naive(batch.history, context_of(batch)) for name, naive in self.naive.items()}
        starts = self.windows.starts[first : first + len(forecast)]
        if self.units.is_users_file:
            forecasts["SeasonalNaive"] = self.units.last_season(starts, forecast.shape[1])
        series = self.units.series(starts)
        for name, own in {"model": forecast, **forecasts}.items():
            self.errors[name].add(own, batch.label, batch.observed, series)

    def finish(self) -> dict[str, Any]:
        naive = {name: self.units.scores(self.errors[name]) for name in NAIVE_MODELS}
        return {**self.units.report(self.errors["model"]), "naive": naive}


class QuantileScores:
    """The CRPS and coverage of the distribution that `at_levels` draws through the quantiles."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels, self.crps, self.pinball = levels, Mean(), Mean()
        self.inside = {level: Mean() for level in COVERAGE_LEVELS}

    def add(self, batch: Batch, quantiles: Tensor) -> None:
        label, observed = batch.label, batch.observed
        self.pinball.add(pinball(quantiles, label, self.levels), observed)
        self.crps.add(pinball(at_levels(quantiles, self.levels, _GRID), label, _GRID), observed)
        for level, share in self.inside.items():
            bounds = at_levels(quantiles, self.levels, [(100 - level) / 200, (100 + level) / 200])
            share.add((bounds[..., 0] <= label) & (label <= bounds[..., 1]), observed)

    def finish(self) -> dict[str, Any]:
        return {
            "quantiles": list(self.levels),
            "pinball": self.pinball.value(),
            "crps": self.crps.value(),
            "coverage": {str(level): share.value() for level, share in self.inside.items()},
        }


def evaluate(
    step: ForwardStep, windows: Windows, batch_size: int, observers: Sequence[Observer], units: Units
) -> dict[str, Any]:
    scores = QuantileScores(step.levels)
    hidden = True if step.runtime.quiet else None
    with tqdm(desc="Testing", total=len(windows), unit=" windows", leave=False, disable=hidden) as bar:
        first = 0
        for batch, forecast, quantiles in step.with_quantiles(windows, batch_size):
            starts = windows.starts[first : first + len(forecast)]
            forecast = units.floored(forecast, starts)
            if quantiles is not None:
                scores.add(batch, units.floored(quantiles, starts))
            for observer in observers:
                observer.add(first, batch, forecast)
            first += len(forecast)
            bar.update(len(forecast))
    results: dict[str, Any] = {"test_windows": len(windows), **(scores.finish() if step.levels else {})}
    for observer in observers:
        results |= observer.finish()
    return results
