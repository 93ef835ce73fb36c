"""What `forecast` stores: several candidates, each series' weights on them, and the sizes of its errors."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from distdf.data_provider import DataOptions, Layout, places_in, reread_table
from distdf.exp.autoforecast.backtests import Backtests
from distdf.exp.autoforecast.blend import Blend, Mixture, drop_outlying_forecasts
from distdf.exp.autoforecast.candidates import CANDIDATES, Candidate
from distdf.exp.autoforecast.candidates.pretrained import Pretrained
from distdf.exp.autoforecast.panel import Panel
from distdf.exp.autoforecast.workers import Workers
from distdf.exp.errors import UsageError
from distdf.exp.processing.inputs import ForecastInputs
from distdf.exp.processing.options import PredictionOptions, ProcessingOptions
from distdf.exp.processing.prediction import Prediction
from distdf.exp.processing.quantiles import bands_of
from distdf.exp.processing.series_stats import from_panel
from distdf.exp.settings.flags import build_options
from distdf.exp.store import migrations
from distdf.exp.store.provenance import changes_since, warn
from distdf.exp.store.run_folder import COMBINATION, CONFIG, RunFolder
from distdf.exp.store.storage import read_json, read_tensors, write_tensors

_SHOWN_ROWS = 96  # of each series in a plot, or four horizons


@dataclasses.dataclass(frozen=True)
class CombinedRun:
    folder: RunFolder
    layout: Layout
    ids: list[str | None]
    candidates: list[Candidate]
    blend: Blend
    backtests: np.ndarray  # the combination's own, [origins, series, horizon], for the page
    processing: ProcessingOptions
    # A stored combination goes on with the steps that it was weighed with.
    has_events: bool = True  # whether each holiday and the month's last days have effects of their own
    shapes_intervals: bool = True  # by the place in the season, and skewed

    @classmethod
    def open(cls, folder: RunFolder, device: str = "cpu") -> "CombinedRun":
        config = read_json(folder.results / CONFIG)
        warn(f"{folder.name}: {line}" for line in changes_since(config, ()))
        layout = Layout.from_dict(config["data"]["layout"])
        tensors, facts = read_tensors(folder.weights(COMBINATION))
        stored, facts = migrations.combination({name: own.numpy() for name, own in tensors.items()}, facts)

        def arrays(owner: str) -> dict[str, Any]:
            prefix = f"{owner}/"
            return {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}

        horizon, seasons = facts["horizon"], facts["seasons"]
        candidates = [CANDIDATES[name](horizon, seasons, device=device) for name in facts["candidates"]]
        for candidate in candidates:
            candidate.state = arrays(candidate.name)
            if isinstance(candidate, Pretrained):
                candidate.weights, candidate.origin = facts["pretrained"][candidate.name]
        blend, backtests = Blend(**arrays("blend")), stored["run/backtests"]
        processing = build_options(ProcessingOptions, facts["treatment"])
        steps = facts["method"]["has_events"], facts["method"]["shapes_intervals"]
        return cls(folder, layout, facts["ids"], candidates, blend, backtests, processing, *steps)

    def save(self) -> None:
        tensors = {"run/backtests": torch.tensor(self.backtests)}
        owners = {"blend": vars(self.blend), **{one.name: one.state for one in self.candidates}}
        for owner, arrays in owners.items():
            tensors |= {f"{owner}/{name}": torch.tensor(array) for name, array in arrays.items()}
        pretrained = [one for one in self.candidates if isinstance(one, Pretrained)]
        write_tensors(
            self.folder.weights(COMBINATION),
            tensors,
            ids=self.ids,
            candidates=[one.name for one in self.candidates],
            horizon=self.candidates[0].horizon,
            seasons=self.candidates[0].seasons,
            treatment=dataclasses.asdict(self.processing),
            method={"has_events": self.has_events, "shapes_intervals": self.shapes_intervals},
            pretrained={one.name: (one.weights, one.origin) for one in pretrained},
        )

    def predict(self, data: str | Path | pd.DataFrame, flags: Mapping[str, Any]) -> Prediction:
        """The steps after the end of `data`. The `flags` of `predict` replace the run's own."""
        asked, reading = build_options(PredictionOptions, flags), build_options(DataOptions, flags)
        horizon = self.candidates[0].horizon
        steps = asked.pred_len or horizon
        if steps > horizon:
            again = f"{read_json(self.folder.results / CONFIG)['command']} --pred_len {steps}"
            raise UsageError(f"{self.folder.name} was back-tested to step {horizon}. For more, run: {again}")
        processing = build_options(ProcessingOptions, {**dataclasses.asdict(self.processing), **flags})
        inputs = ForecastInputs(reread_table(data, self.layout, reading), horizon, reading, processing)
        return self.forecast(inputs, asked, Workers()).first_steps(steps)

    def forecast(self, inputs: ForecastInputs, asked: PredictionOptions, workers: Workers) -> Prediction:
        """The candidates' combined forecast of `inputs`. One that fails is left out, with a note."""
        panel = Panel(inputs, self.candidates[0].seasons, self.has_events)
        tests = Backtests(panel, panel.have_say, [], workers)
        notes = list[str]()
        for _, together in itertools.groupby(self.candidates, lambda one: one.is_pretrained):
            _, dropped = tests.run_together(list(together), math.inf, are_fitted=True)
            notes += [f"{name} is left out: {cause}" for name, cause in dropped.items()]
        prediction = self.combine(inputs, tests, asked)
        prediction.notes.extend(notes)
        return prediction

    def combine(self, inputs: ForecastInputs, tests: Backtests, asked: PredictionOptions) -> Prediction:
        """One forecast with intervals, from the candidates' finished work in `tests`."""
        made, stats = [tests.works[one.name].forecast for one in self.candidates], tests.stats[-1]
        if not self.shapes_intervals:
            stats = stats.unshaped(np.array([source.at(0).error_unit for source in tests.panel]))
        targets, trained_as = len(self.layout.targets), places_in(self.ids, inputs.spans.ids)[:, None]
        places = np.where(trained_as < 0, -1, trained_as * targets + np.arange(targets))
        forecasts = np.array([own[..., 0] for own in made])
        own_quantiles = {at: own[..., 1:] for at, own in enumerate(made) if own.shape[2] > 1}
        kept = drop_outlying_forecasts(forecasts, stats)
        mixture = Mixture(self.blend, places.ravel(), kept, own_quantiles, stats)
        point = inputs.processing.point
        lost = np.array([[own.lost_mean] for own in inputs.prepared]) if point == "mean" else 0
        forecast = from_panel(mixture.point(point) + lost, targets)

        def quantile(level: float) -> np.ndarray:
            spikes = np.array([[own.lost_quantile(level)] for own in inputs.prepared])
            return from_panel(mixture.quantile(level) + spikes, targets)

        bands = bands_of(quantile, asked.level)
        latest = inputs.latest(min(max(_SHOWN_ROWS, 4 * inputs.horizon), int(inputs.lengths.max())))
        if (trained_as < 0).any():
            latest.notes.append(f"New, so given the common weights{inputs.named(trained_as < 0)}.")
        prediction = Prediction(latest, forecast, bands, None, latest.notes, inputs.table.layout)
        floored = inputs.never_negative & self.blend.never_negative[places] & (not asked.allow_negative)
        return inputs.finish(prediction, stats, floored)
