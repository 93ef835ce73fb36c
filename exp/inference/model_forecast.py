"""One trained model's forecast past the end of a file, with its intervals."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from distdf.data_provider import (
    DataOptions,
    Scales,
    Windows,
    by_series,
    places_in,
    read_latest,
    reread_table,
    tensors_of,
)
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.intervals import Intervals, typical_errors
from distdf.exp.evaluation.verdicts import warnings_on
from distdf.exp.inference.trained_run import TrainedRun
from distdf.exp.processing.inputs import Continuation
from distdf.exp.processing.options import Treatment
from distdf.exp.processing.prediction import Prediction
from distdf.exp.processing.quantiles import Bands as Bands
from distdf.exp.processing.quantiles import Quantiles, bands_of, conformal, mean_by, native, sampled
from distdf.exp.processing.series_stats import Survey, by_line
from distdf.exp.settings.flags import build_options
from distdf.exp.store.run_folder import INTERVALS
from distdf.exp.training.forward import ForwardStep, evaluation_batch_size
from distdf.exp.training.rollout import Rollout
from distdf.models import Context, QuantileForecaster

SAMPLED_LEVELS = (50, 80, 95)
_USUAL_DEVIATIONS = 8


class ModelForecast:
    """A run on a benchmark set, or of format 1, reads the file by the rules that it was trained with."""

    def __init__(
        self,
        run: TrainedRun,
        data: str | Path | pd.DataFrame,
        reading: DataOptions,
        pred_len: int | None,
        flags: Mapping[str, Any] | None = None,
    ) -> None:
        self.treatment = build_options(Treatment, flags or {})
        self.run, self.steps, shape = run, pred_len or run.shape.pred_len, run.shape
        self.metrics = run.folder.metrics() or {}
        self.batch_size = evaluation_batch_size(shape, run.config.training.batch_size, run.model)
        self.scaler, reach = run.scaler, max(self.steps, shape.pred_len)
        self.ends: Continuation | None = None
        if run.scales is None:
            if self.treatment.ignore:
                raise UsageError(
                    f"{run.folder.name} takes rows as they come, so --ignore does not apply. Leave it out."
                )
            self.latest = read_latest(data, run.layout, shape.seq_len, reach, reading)
        else:
            table = reread_table(data, run.layout, reading, recent=shape.seq_len)
            self.ends = Continuation(table, reach, reading, None, self.treatment)
            self.latest, self.scales = self.ends.latest(shape.seq_len), run.scales.carried_to(table)
            self.scaler = self.scales.scaler.of(np.arange(len(self.scales.ids)))
        self.notes = list(self.latest.notes)

    @torch.no_grad()
    def predict(self, levels: Sequence[float], allow_negative: bool) -> Prediction:
        run = self.run
        if self.metrics.get("status") != "finished":
            self.notes.append(f"{run.folder.name} did not finish: these are its best weights so far.")
        if self.steps > run.shape.pred_len and (levels or run.config.diffusion):
            raise UsageError(
                f"The run's intervals end at step {run.shape.pred_len}, and --pred_len is {self.steps}. "
                "Forecast without intervals, or train at that horizon."
            )
        levels = levels or (SAMPLED_LEVELS if run.config.diffusion else ())
        survey = self._survey()
        forecast, quantiles = self._distribution(survey)
        bands, median = bands_of(quantiles, levels), quantiles(0.5) if run.config.diffusion else None
        self._note_coverage(levels)
        layout = self.ends.table.layout if self.ends else None
        prediction = Prediction(run, self.latest, forecast, bands, median, self.notes, layout)
        if self.ends:
            self._fall_back(prediction, self.ends, survey)
            if not (allow_negative or run.config.task.allow_negative):
                prediction = prediction.floored(self.scales.never_negative[:, run.targets])
        if not np.isfinite(prediction.forecast).all():
            raise UsageError("The forecast is not finite. Check the file's last rows for extreme values.")
        if not self.ends and not survey.admits(by_line(forecast)).all():
            self.notes.append("The model's forecast is far outside the past range, and is clipped.")
        prediction = prediction.confined(survey, self.treatment.max_value)
        self.notes += (
            warnings_on(self.metrics, run.config, run.shape) if self.ends or run.config.diffusion else []
        )
        return prediction.first_steps(self.steps)

    def _survey(self) -> Survey:
        """Where the file has fewer rows than the training had, the run's scale stands in for the others."""
        run, steps = self.run, max(self.steps, self.run.shape.pred_len)
        if self.ends and run.scales:
            survey, places = self.ends.survey(), places_in(run.scales.ids, self.scales.ids)
            is_whole = (places < 0) | (self.ends.lengths >= run.scales.rows[places])
        else:
            lines = by_line(self.latest.history[..., run.targets])
            survey = Survey.stacked([Survey.of(line, run.shape.season, steps) for line in lines])
            is_whole = np.zeros(len(self.latest.history), bool)
        hidden = np.where(is_whole, np.nan, 1)[:, None, None]
        mean, std = (
            (hidden * part[..., run.targets]).ravel() for part in (self.scaler.mean, self.scaler.std)
        )
        moved = np.abs(self.latest.history[:, -1, run.targets].ravel() - mean)
        return survey.including(mean, _USUAL_DEVIATIONS * std + 2 * moved)

    def _inputs(self) -> list[tuple[torch.Tensor, Context]]:
        latest, device = self.latest, self.run.runtime.device
        marks = [latest.history_marks, latest.horizon_marks]
        if self.ends and self.run.shape.known:
            scaler = self.scales.known_scaler.of(np.arange(len(self.scales.ids)))
            known = self.ends.table.known[self.ends.rows(self.run.shape.seq_len)], self.ends.future.known
            marks = [
                np.concatenate([calendar, scaler.transform(own)], axis=2, dtype=np.float32)
                for calendar, own in zip(marks, known, strict=True)
            ]
        history = (
            self.ends.table.values[self.ends.rows(self.run.shape.seq_len)] if self.ends else latest.history
        )
        parts = (self.scaler.transform(history).astype(np.float32), *marks, latest.position)
        batches = zip(
            *(torch.tensor(part, device=device).split(self.batch_size) for part in parts), strict=True
        )
        return [(history, Context(*context)) for history, *context in batches]

    def _distribution(self, survey: Survey) -> tuple[np.ndarray, Quantiles]:
        """The point forecast, and quantiles that are sampled, the model's own, or else conformal."""
        run, point = self.run, self.treatment.point
        if run.config.diffusion:
            from distdf.exp.probabilistic.sampling import load_sampler

            sampler = load_sampler(run)
            samples = self._restored(torch.cat([sampler(*batch).cpu() for batch in self._inputs()], dim=1))
            return np.median(samples, axis=0) if point == "median" else samples.mean(axis=0), sampled(samples)
        if isinstance(run.model, QuantileForecaster) and self.steps <= run.shape.pred_len:
            own = torch.cat([run.step.quantiles(*batch) for batch in self._inputs()])
            values = np.moveaxis(self._restored(own.movedim(-1, 0)), 0, -1)
            quantiles = native(values, run.step.levels)
            if point != "auto":
                return mean_by(quantiles) if point == "mean" else quantiles(0.5), quantiles
            is_intermittent = survey.is_intermittent.reshape(-1, 1, len(run.targets))
            return np.where(
                is_intermittent, mean_by(quantiles), self._restored(run.model.point_of(own))
            ), quantiles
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
            step = ForwardStep(rolled, rolled.shape, run.targets, run.runtime)
            self.notes.append(
                f"Past step {run.shape.pred_len} the model is fed its own forecast, which was not tested."
            )
        return self._restored(torch.cat([step(*batch) for batch in self._inputs()]))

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
        intervals, unit = (
            Intervals.load(run.folder.checkpoints / INTERVALS),
            self.scaler.std[..., run.targets],
        )
        if intervals.sizes is not None and self.ends and run.scales:
            unit = unit * self._error_sizes(intervals.sizes, run.scales, self.ends).numpy()[:, None]
        return intervals, unit

    def _note_coverage(self, levels: Sequence[float]) -> None:
        measured = self.metrics if "coverage" in self.metrics else self.metrics.get("intervals", {})
        labels = f"labels in {measured['windows']:,} test windows" if "windows" in measured else "test labels"
        for level in levels:
            if (share := measured.get("coverage", {}).get(f"{level:g}")) is not None:
                self.notes.append(f"The {level:g}% interval held {share:.1%} of the {labels}.")

    def _error_sizes(self, stored: torch.Tensor, trained: Scales, ends: Continuation) -> torch.Tensor:
        """Each series' typical error. That of an unseen one is measured on its own past."""
        run, table, places = self.run, ends.table, places_in(trained.ids, self.scales.ids)
        sizes, unseen = stored[places], np.flatnonzero(places < 0)
        if len(unseen):
            seq_len, pred_len = run.shape.seq_len, run.shape.pred_len
            tensors = tensors_of(
                table, by_series(table, table.values, self.scales.scaler), self.scales, run.runtime.device
            )
            starts = np.concatenate(
                [
                    np.arange(ends.stops[at] - ends.lengths[at] + seq_len, ends.stops[at] - pred_len + 1)
                    for at in unseen
                ]
            )
            sizes[unseen] = usual = stored.median(dim=0).values
            if len(starts):
                windows = Windows(*tensors, run.targets, torch.from_numpy(starts), seq_len, pred_len)
                sizes[unseen] = typical_errors(run.step, windows, starts, ends.spans, self.batch_size, usual)[
                    unseen
                ]
        return sizes

    def _fall_back(self, prediction: Prediction, ends: Continuation, survey: Survey) -> None:
        seq_len, trained = self.run.shape.seq_len, self.run.scales
        if (ends.lengths < seq_len).all() and not ends.table.layout.id_col:
            raise UsageError(
                f"The run needs the last {seq_len:,} rows, and the file has {ends.lengths.max():,}."
            )
        ends.fall_back(prediction, np.flatnonzero((ends.lengths < seq_len) | ends.ended))
        self.notes += ends.fallback_notes(seq_len)
        is_absurd = ~survey.admits(by_line(prediction.forecast)).reshape(len(ends.stops), -1)
        if (absurd := np.flatnonzero(is_absurd.any(axis=1))).size:
            ends.fall_back(prediction, absurd, is_absurd)
            names = [self.run.layout.columns[at] for at in np.array(self.run.targets)[is_absurd.any(axis=0)]]
            whose = f" in series {ends.named(absurd)}" if ends.table.layout.id_col else ""
            self.notes.append(
                f"The model's forecast of {', '.join(names[:20])}{whose} is far outside the past range, "
                "so the last season stands in. Train on the newer rows, or use `run.py forecast`."
            )
        if trained and (unseen := np.flatnonzero(places_in(trained.ids, self.scales.ids) < 0)).size:
            self.notes.append(
                f"Not seen in training, so scaled by their own history: series {ends.named(unseen)}."
            )
