"""One trained model's forecast past the end of a file, with its intervals."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import torch

from distdf.data_provider import DataOptions, places_in, read_latest, reread_table, windows_at
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.intervals import Intervals, typical_errors
from distdf.exp.evaluation.verdicts import warnings_on
from distdf.exp.inference.trained_run import TrainedRun, load_sampler
from distdf.exp.processing.covariates import near_the_past, note_on_plan
from distdf.exp.processing.inputs import ForecastInputs
from distdf.exp.processing.options import PredictionOptions, ProcessingOptions
from distdf.exp.processing.prediction import Prediction
from distdf.exp.processing.quantiles import Quantiles, bands_of, conformal, mean_by, native
from distdf.exp.processing.series_stats import SeriesStats, from_panel, to_panel
from distdf.exp.settings.flags import build_options
from distdf.exp.store.run_folder import INTERVALS
from distdf.exp.training.forward import ForwardStep
from distdf.exp.training.rollout import Rollout
from distdf.layers.seasons import last_season
from distdf.models import Context, QuantileForecaster

_SAMPLED_LEVELS = (50, 80, 95)
_USUAL_DEVIATIONS = 8  # of the training rows: the range that a forecast from a shorter file may take


class ModelForecast:
    """`inputs` is None for a run that follows the benchmarks' protocol: it takes the rows as they come."""

    def __init__(self, run: TrainedRun, data: str | Path | pd.DataFrame, flags: Mapping[str, Any]) -> None:
        self.asked, reading = build_options(PredictionOptions, flags), build_options(DataOptions, flags)
        self.processing = build_options(ProcessingOptions, flags)
        self.run, self.steps, shape = run, self.asked.pred_len or run.shape.pred_len, run.shape
        self.metrics = run.folder.metrics() or {}
        self.batch_size = run.batch_size(run.model)
        self.scaler, reach = run.scaler, max(self.steps, shape.pred_len)
        self.inputs: ForecastInputs | None = None
        if run.scales is None:
            if self.processing.ignore:
                raise UsageError(
                    f"{run.folder.name} takes rows as they come, so --ignore does not apply. Leave it out."
                )
            self.latest = read_latest(data, run.layout, shape.seq_len, reach, reading)
            self.is_whole = np.zeros(len(self.latest.history), bool)
        else:
            table = reread_table(data, run.layout, reading, recent=shape.seq_len)
            self.inputs = ForecastInputs(table, reach, reading, self.processing, for_model=True)
            self.latest, self.scales = self.inputs.latest(shape.seq_len), run.scales.carried_to(table)
            self.scaler = self.scales.scaler.of(np.arange(len(self.scales.ids)))
            self.places = places_in(run.scales.ids, self.scales.ids)  # among the trained ids; -1 if new
            self.is_whole = (self.places < 0) | (self.inputs.lengths >= run.scales.rows[self.places])
        self.notes = list(self.latest.notes)
        if self.inputs and shape.known:
            self.plan, past = self.inputs.future.known, self.inputs.table.known
            if self.is_whole.all():  # else the training may have seen more of them than this file has
                given = self.plan.reshape(-1, shape.known)
                target = self.inputs.table.values[:, run.targets[-1]]
                near = near_the_past(np.concatenate([past, given]), target, shape.season)[len(past) :]
                self.plan, is_far = near.reshape(self.plan.shape), (near != given).any(axis=0)
                self.notes += [note_on_plan(run.layout.known_names, is_far)] if is_far.any() else []

    @torch.no_grad()
    def predict(self) -> Prediction:
        """The forecast, with the intervals asked for, repaired and clipped as its notes say."""
        run, levels = self.run, self.asked.level
        if self.metrics.get("status") != "finished":
            self.notes.append(f"{run.folder.name} did not finish: these are its best weights so far.")
        if self.steps > run.shape.pred_len and (levels or run.config.diffusion):
            raise UsageError(
                f"The run's intervals end at step {run.shape.pred_len}, and --pred_len is {self.steps}. "
                "Forecast without intervals, or train at that horizon."
            )
        levels = levels or (_SAMPLED_LEVELS if run.config.diffusion else ())
        stats = self._stats()
        forecast, quantiles = self._distribution(stats)
        if self.inputs:
            forecast, quantiles = self._with_fallback(forecast, quantiles, self.inputs, stats)
        bands, median = bands_of(quantiles, levels), quantiles(0.5) if run.config.diffusion else None
        self._note_coverage(levels)
        layout = self.inputs.table.layout if self.inputs else run.layout
        prediction = Prediction(self.latest, forecast, bands, median, self.notes, layout)
        if not np.isfinite(forecast).all():
            raise UsageError("The forecast is not finite. Check the file's last rows for extreme values.")
        if self.inputs:
            has_floor = not (self.asked.allow_negative or run.config.task.allow_negative)
            floored = self.scales.never_negative[:, run.targets] & has_floor
            prediction = self.inputs.finish(prediction, stats, floored)
        else:
            if not stats.in_range(to_panel(forecast)).all():
                self.notes.append("The model's forecast is far outside the past range, and is clipped.")
            prediction = prediction.clipped(stats, np.zeros((1, 1), bool), self.processing.max_value)
        if self.inputs or run.config.diffusion:
            self.notes += warnings_on(self.metrics, run.config, run.shape)
        return prediction.first_steps(self.steps)

    def _stats(self) -> SeriesStats:
        """Each series' own. Where the file is shorter than the training's, the run's scale widens them."""
        run, steps, scaler = self.run, max(self.steps, self.run.shape.pred_len), self.scaler
        if self.inputs:
            each = [own.stats(self.inputs.table.season) for own in self.inputs.prepared]
        else:
            panel = to_panel(self.latest.history[..., run.targets])
            each = [SeriesStats.of(values, run.shape.season, steps) for values in panel]
        stats, hidden = SeriesStats.stacked(each), np.where(self.is_whole, np.nan, 1)[:, None, None]
        mean, std = ((hidden * part[..., run.targets]).ravel() for part in (scaler.mean, scaler.std))
        moved = np.abs(self.latest.history[:, -1, run.targets].ravel() - mean)
        reach = _USUAL_DEVIATIONS * std + 2 * moved
        low, high = np.fmin(stats.low, mean - reach), np.fmax(stats.high, mean + reach)
        return stats._replace(low=low, high=high, slack=np.fmax(stats.slack, reach))

    def _batches(self) -> list[tuple[torch.Tensor, Context]]:
        """The standardised history [batch, seq_len, channels] of each id, with its context."""
        latest, inputs, shape = self.latest, self.inputs, self.run.shape
        history = inputs.table.values[inputs.future.rows(shape.seq_len)] if inputs else latest.history
        marks = [latest.history_marks, latest.horizon_marks]
        if inputs and shape.known:
            scaler = self.scales.known_scaler.of(np.arange(len(self.scales.ids)))
            known = inputs.table.known[inputs.future.rows(shape.seq_len)], self.plan
            marks = [
                np.concatenate([calendar, scaler.transform(own)], axis=2, dtype=np.float32)
                for calendar, own in zip(marks, known, strict=True)
            ]
        parts = (self.scaler.transform(history).astype(np.float32), *marks, latest.position)
        split = [torch.tensor(part, device=self.run.runtime.device).split(self.batch_size) for part in parts]
        return [(history, Context(*context)) for history, *context in zip(*split, strict=True)]

    def _distribution(self, stats: SeriesStats) -> tuple[np.ndarray, Quantiles]:
        """The point forecast, and quantiles that are sampled, the model's own, or else conformal."""
        run, point = self.run, self.processing.point
        if run.config.diffusion:
            sampler = load_sampler(run)
            samples = self._restored(torch.cat([sampler(*batch).cpu() for batch in self._batches()], dim=1))
            centre = np.median if point == "median" else np.mean
            return centre(samples, axis=0), functools.partial(np.quantile, samples, axis=0)
        if isinstance(run.model, QuantileForecaster) and self.steps <= run.shape.pred_len:
            own = torch.cat([run.step.quantiles(*batch) for batch in self._batches()])
            values = np.moveaxis(self._restored(own.movedim(-1, 0)), 0, -1)
            quantiles = native(values, run.step.levels)
            if point != "auto":
                return mean_by(quantiles) if point == "mean" else quantiles(0.5), quantiles
            is_intermittent = stats.is_intermittent.reshape(-1, 1, len(run.targets))
            usual = self._restored(run.model.point_of(own))
            return np.where(is_intermittent, mean_by(quantiles), usual), quantiles
        widths = [self._half_width(level) for level in set(self.asked.level)]
        if any(one.any() and np.array_equal(one, other) for one, other in itertools.combinations(widths, 2)):
            raise UsageError(
                f"{run.folder.name} had too few validation windows to tell these levels apart. Train it "
                "again with --rerun 1, which pools its errors, or use `run.py forecast`."
            )
        forecast = self._point()
        return forecast, conformal(forecast, self._half_width)

    def _restored(self, values: torch.Tensor) -> np.ndarray:
        return self.scaler.inverse(values.cpu().numpy(), self.run.targets)

    def _point(self) -> np.ndarray:
        run, step = self.run, self.run.step
        if self.steps > run.shape.pred_len:
            if len(run.targets) < run.shape.channels and run.model.mixes_channels:
                raise UsageError(
                    f"To go past {run.shape.pred_len} steps, every channel is fed back, and this run "
                    "forecasts only its target. Train with --features M, or at that horizon."
                )
            rolled = Rollout(run.model, self.steps).eval()
            step = ForwardStep(rolled, rolled.shape, run.targets, run.runtime, not run.is_own)
            self.notes.append(
                f"Past step {run.shape.pred_len} the model is fed its own forecast, which was not tested."
            )
        return self._restored(torch.cat([step(*batch) for batch in self._batches()]))

    def _half_width(self, level: float) -> np.ndarray:
        intervals, unit = self._calibration
        if level not in intervals.levels:
            raise UsageError(
                f"--level {level:g} was not calibrated. Choose from {', '.join(map(str, intervals.levels))}."
            )
        return intervals.half_widths[intervals.levels.index(int(level))].numpy().T * unit

    @functools.cached_property
    def _calibration(self) -> tuple[Intervals, np.ndarray]:
        """The run's conformal intervals, and each series' unit of them."""
        run = self.run
        if "intervals" not in self.metrics:
            raise UsageError(f"--level needs a finished run. Finish this one: {run.stored['command']}")
        intervals = Intervals.load(run.folder.checkpoints / INTERVALS)
        unit = self.scaler.std[..., run.targets]
        if intervals.sizes is not None and self.inputs:
            unit = unit * self._error_sizes(intervals.sizes, self.inputs).numpy()[:, None]
        return intervals, unit

    def _note_coverage(self, levels: Sequence[float]) -> None:
        measured = self.metrics if "coverage" in self.metrics else self.metrics.get("intervals", {})
        labels = f"labels in {measured['windows']:,} test windows" if "windows" in measured else "test labels"
        for level in levels:
            share = measured.get("coverage", {}).get(f"{level:g}")
            if share is not None:
                self.notes.append(f"The {level:g}% interval held {share:.1%} of the {labels}.")

    def _error_sizes(self, stored: torch.Tensor, inputs: ForecastInputs) -> torch.Tensor:
        """Each series' typical error. That of an unseen one is measured on its own past."""
        run, table, places = self.run, inputs.table, self.places
        sizes, unseen = stored[places], np.flatnonzero(places < 0)
        seq_len, pred_len = run.shape.seq_len, run.shape.pred_len
        firsts, stops = inputs.stops - inputs.lengths + seq_len, inputs.stops - pred_len + 1
        starts = np.concatenate([np.arange(0), *map(np.arange, firsts[unseen], stops[unseen])])
        sizes[unseen] = usual = stored.median(dim=0).values
        if len(starts):
            windows = windows_at(table, self.scales, starts, seq_len, pred_len, run.runtime.device)
            measured = typical_errors(run.step, windows, starts, inputs.spans, self.batch_size, usual)
            sizes[unseen] = measured[unseen]
        return sizes

    def _with_fallback(
        self, forecast: np.ndarray, quantiles: Quantiles, inputs: ForecastInputs, stats: SeriesStats
    ) -> tuple[np.ndarray, Quantiles]:
        """A series that is too short or leaves its range gets its last season, with normal errors."""
        seq_len, is_new = self.run.shape.seq_len, self.places < 0
        if (inputs.lengths < seq_len).all() and not inputs.table.layout.id_col:
            raise UsageError(
                f"The run needs the last {seq_len:,} rows, and the file has {inputs.lengths.max():,}."
            )
        is_outlying = ~stats.in_range(to_panel(forecast)).reshape(len(inputs.stops), -1)
        is_short = (inputs.lengths < seq_len)[:, None]
        chosen = (is_outlying | is_short)[:, None]
        is_outlying &= ~is_short & ~inputs.ended
        if (is_short & ~inputs.ended).any():
            self.notes.append(
                f"Too short for the model's {seq_len:,} rows of history, so forecast by the last season or "
                f"value{inputs.named((is_short & ~inputs.ended).any(axis=1))}."
            )
        if is_outlying.any():
            names = np.array(self.run.layout.columns)[self.run.targets][is_outlying.any(axis=0)]
            whose = inputs.named(is_outlying.any(axis=1), " in ")
            self.notes.append(
                f"The model's forecast of {', '.join(names[:20])}{whose} is far outside the past range, "
                "so the last season stands in. Train on the newer rows, or use `run.py forecast`."
            )
        if is_new.any():
            self.notes.append(f"Not seen in training, so scaled by their own history{inputs.named(is_new)}.")
        back = np.array([last_season(inputs.table.season, rows, inputs.horizon) for rows in inputs.lengths])
        naive = inputs.table.values[inputs.stops[:, None] + back][..., self.run.targets]
        seasons = (np.arange(inputs.horizon) // -back[:, :1] + 1)[..., None]
        spread = from_panel(stats.unit, naive.shape[2]) * np.sqrt(np.pi / 2 * seasons)

        def quantile(level: float) -> np.ndarray:
            return np.where(chosen, naive + NormalDist().inv_cdf(level) * spread, quantiles(level))

        return np.where(chosen, naive, forecast), quantile
