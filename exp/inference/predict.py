"""Forecasting past the end of a file, with one stored run or the mean of several."""

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider import READING_FLAGS
from distdf.exp.autoforecast.combination import CombinedRun
from distdf.exp.errors import UsageError
from distdf.exp.inference.ensemble import require_alike
from distdf.exp.inference.model_forecast import ModelForecast
from distdf.exp.inference.trained_run import TrainedRun
from distdf.exp.processing.options import PredictionOptions, ProcessingOptions, require_known
from distdf.exp.processing.prediction import Prediction
from distdf.exp.settings.flags import flags_of
from distdf.exp.store.run_folder import COMBINATION, CONFIG, RunFolder, expand_patterns
from distdf.exp.store.storage import read_json
from distdf.exp.training.hardware import choose_device

Run = TrainedRun | CombinedRun


def open_run(run: str | Path, checkpoints: str | Path | None = None, device: str = "auto") -> Run:
    """Open what a training or `forecast` stored."""
    folder = RunFolder.open(run, checkpoints)
    if read_json(folder.results / CONFIG).get("kind") == COMBINATION:
        return CombinedRun.open(folder, str(choose_device(device)))
    return TrainedRun(folder, device)


def predict(
    run: str | Path | TrainedRun | Sequence[str | Path | TrainedRun],
    data: str | Path | pd.DataFrame,
    level: float | Sequence[float] = (),
    **flags: Any,
) -> pd.DataFrame:
    """The steps after the end of `data`, dated and in original units.

    Several runs are averaged. `level` adds intervals, in percent. Keywords are the flags of `run.py predict`,
    and notes go to standard error.
    """
    of_opening = {name: flags.pop(name) for name in ("checkpoints", "device") if name in flags}
    require_known(
        "predict", flags, [*flags_of(PredictionOptions), *flags_of(ProcessingOptions), *READING_FLAGS]
    )
    runs: list[Run] = []
    for one in [run] if isinstance(run, str | Path | TrainedRun) else run:
        if isinstance(one, TrainedRun):
            runs.append(one)
        else:
            runs += (open_run(own, **of_opening) for own in expand_patterns([one]))
    prediction = make_prediction(runs, data, {"level": level, **flags})
    for note in prediction.notes:
        print(note, file=sys.stderr)
    return prediction.frame()


def make_prediction(
    runs: Sequence[Run], data: str | Path | pd.DataFrame, flags: Mapping[str, Any]
) -> Prediction:
    """One run's prediction, or the mean of several. `flags` are those of `predict` that were given."""
    if flags.get("level") and len(runs) > 1:
        raise UsageError("--level needs a single run: an ensemble has no validation errors of its own.")
    members = [
        run.predict(data, flags)
        if isinstance(run, CombinedRun)
        else ModelForecast(run, data, flags).predict()
        for run in runs
    ]
    if len(runs) == 1:
        return members[0]
    made = {id(run): member for run, member in zip(runs, members, strict=True)}
    require_alike(
        runs,
        horizon=lambda run: made[id(run)].forecast.shape[1],
        targets=lambda run: run.layout.targets,
        series=lambda run: made[id(run)].latest.ids,
        dates=lambda run: [times[0] for times in made[id(run)].latest.horizon_times],
    )
    mean = np.mean([member.forecast for member in members], axis=0)
    notes = [*dict.fromkeys(note for member in members for note in member.notes)]
    notes += [f"This is an ensemble: the mean forecast of {len(runs)} runs."]
    return dataclasses.replace(members[0], forecast=mean, bands={}, median=None, notes=notes)
