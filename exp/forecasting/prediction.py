"""Forecasting past the end of a file, with one stored run or the mean of several."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from distdf.data_provider import DataOptions, Latest, read_latest
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.intervals import Intervals
from distdf.exp.forecasting.ensemble import require_alike
from distdf.exp.forecasting.trained_run import TrainedRun, load_run
from distdf.exp.store.plots import plot_forecasts
from distdf.exp.store.run_folder import INTERVALS, expand_patterns
from distdf.exp.training.forward import evaluation_batch_size
from distdf.models import Context

SAMPLED_LEVELS = (50, 80, 95)
_MOST_PANELS = 6


@dataclasses.dataclass(frozen=True)
class Prediction:
    """Arrays are [series, pred_len, targets], in original units."""

    run: TrainedRun
    latest: Latest
    forecast: np.ndarray
    bands: dict[float, tuple[np.ndarray, np.ndarray]]  # by level in percent
    median: np.ndarray | None
    notes: list[str]

    def frame(self) -> pd.DataFrame:
        """A row for each step of each series. A target's quantiles follow it as `<name>_q10` and so on."""
        layout = self.run.layout
        quantiles = {} if self.median is None else {50.0: self.median}
        for level, (lower, upper) in self.bands.items():
            quantiles |= {50 - level / 2: lower, 50 + level / 2: upper}
        layers = {
            "": self.forecast,
            **{f"_q{percent:g}": quantiles[percent] for percent in sorted(quantiles)},
        }
        names = [layout.columns[target] + suffix for target in self.run.targets for suffix in layers]
        frame = pd.DataFrame(np.stack(list(layers.values()), axis=-1).reshape(-1, len(names)), columns=names)
        first, *others = self.latest.horizon_times
        time_name = layout.time_col or ("date" if layout.is_dated else "step")
        frame.insert(0, time_name, first.append(others), allow_duplicates=True)
        if self.latest.ids is not None:
            frame.insert(0, layout.id_col, np.repeat(self.latest.ids, len(first)), allow_duplicates=True)
        return frame

    def plot(self, path: Path) -> None:
        latest, run = self.latest, self.run
        cells = [
            (series, target) for series in range(len(self.forecast)) for target in range(len(run.targets))
        ]
        panels = [
            {
                "title": run.layout.columns[run.targets[target]]
                + (f", series {latest.ids[series]}" if latest.ids else ""),
                "times": latest.history_times[series].append(latest.horizon_times[series]),
                "history": latest.history[series, :, run.targets[target]],
                "forecast": self.forecast[series, :, target],
                "bands": {
                    f"{level:g}%": [edge[series, :, target] for edge in self.bands[level]]
                    for level in sorted(self.bands, reverse=True)
                },
            }
            for series, target in cells[-_MOST_PANELS:]
        ]
        shown = f" (the last {len(panels)} of {len(cells):,})" if len(panels) < len(cells) else ""
        plot_forecasts(path, f"Forecast of the next {run.shape.pred_len} steps{shown}", panels)


def predict(
    run: str | Path | TrainedRun | Sequence[str | Path | TrainedRun],
    data: str | Path | pd.DataFrame,
    level: Sequence[float] = (),
    **reading_flags: Any,
) -> pd.DataFrame:
    """The next `pred_len` steps after the end of `data`, dated and in original units.

    Several runs are averaged. `level` adds intervals, in percent. `reading_flags` are flags such as
    `date_order`, for a file that is spelt differently from the one that the run was trained on.
    """
    given = [run] if isinstance(run, str | Path | TrainedRun) else run
    runs: list[TrainedRun] = []
    for one in given:
        runs += [one] if isinstance(one, TrainedRun) else map(load_run, expand_patterns([one]))
    return make_prediction(runs, data, level, DataOptions(**reading_flags)).frame()


def make_prediction(
    runs: Sequence[TrainedRun], data: str | Path | pd.DataFrame, levels: Sequence[float], reading: DataOptions
) -> Prediction:
    if any(not 0 < level < 100 for level in levels):
        raise UsageError("--level takes percentages between 0 and 100, such as 80,95.")
    members = [_predict_one(run, data, levels if len(runs) == 1 else (), reading) for run in runs]
    if len(runs) == 1:
        return members[0]
    if levels:
        raise UsageError("--level needs a single run: an ensemble has no validation errors of its own.")
    require_alike(
        runs,
        horizon=lambda run: run.shape.pred_len,
        targets=lambda run: [run.layout.columns[t] for t in run.targets],
    )
    mean = np.mean([member.forecast for member in members], axis=0)
    notes = [*members[0].latest.notes, f"This is an ensemble: the mean forecast of {len(runs)} runs."]
    return dataclasses.replace(members[0], forecast=mean, bands={}, median=None, notes=notes)


@torch.no_grad()
def _predict_one(
    run: TrainedRun, data: str | Path | pd.DataFrame, levels: Sequence[float], reading: DataOptions
) -> Prediction:
    latest = read_latest(data, run.layout, run.shape.seq_len, run.shape.pred_len, reading)
    notes = list(latest.notes)
    if (run.folder.metrics() or {}).get("status") != "finished":
        notes.append(f"{run.folder.name} did not finish: these are its best weights so far.")
    scaled = run.scaler.transform(latest.history).astype(np.float32)
    size = evaluation_batch_size(run.shape, run.config.training.batch_size)
    parts = (scaled, latest.history_marks, latest.horizon_marks, latest.position)
    batches = zip(*(torch.tensor(part, device=run.runtime.device).split(size) for part in parts), strict=True)
    inputs = [(history, Context(*context)) for history, *context in batches]
    if run.config.diffusion:
        return _sampled(run, latest, inputs, levels or SAMPLED_LEVELS, notes)
    forecast = run.scaler.inverse(
        torch.cat([run.step(*batch) for batch in inputs]).cpu().numpy(), run.targets
    )
    if not np.isfinite(forecast).all():
        raise UsageError("The forecast is not finite. Check the file's last rows for extreme values.")
    bands = {}
    for level in levels:
        half_width = _half_width(run, level, notes)
        bands[level] = (forecast - half_width, forecast + half_width)
    return Prediction(run, latest, forecast, bands, None, notes)


def _half_width(run: TrainedRun, level: float, notes: list[str]) -> np.ndarray:
    measured = (run.folder.metrics() or {}).get("intervals")
    if measured is None:
        raise UsageError(f"--level needs a finished run. Finish this one: {run.stored['command']}")
    intervals = Intervals.load(run.folder.checkpoints / INTERVALS)
    if level not in intervals.levels:
        raise UsageError(
            f"--level {level:g} was not calibrated. Choose from {', '.join(map(str, intervals.levels))}."
        )
    coverage, windows = measured["coverage"][f"{level:g}"], measured["windows"]
    if coverage is not None:
        notes.append(
            f"The {level:g}% interval held {coverage:.1%} of the labels in {windows:,} test windows."
        )
    return intervals.half_widths[intervals.levels.index(int(level))].numpy().T * run.scaler.std[run.targets]


def _sampled(
    run: TrainedRun,
    latest: Latest,
    inputs: list[tuple[torch.Tensor, Context]],
    levels: Sequence[float],
    notes: list[str],
) -> Prediction:
    from distdf.exp.probabilistic.sampling import load_sampler

    sampler = load_sampler(run)
    samples = torch.cat([sampler(*batch).cpu() for batch in inputs], dim=1).numpy()
    samples = run.scaler.inverse(samples, run.targets)
    bands = {
        level: tuple(np.percentile(samples, [50 - level / 2, 50 + level / 2], axis=0)) for level in levels
    }
    for level, share in (run.folder.metrics() or {}).get("coverage", {}).items():
        if float(level) in levels:
            notes.append(f"The {level}% interval held {share:.1%} of the test labels.")
    return Prediction(run, latest, samples.mean(axis=0), bands, np.median(samples, axis=0), notes)
