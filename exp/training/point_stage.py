"""Training a forecaster with an objective, judged by validation MSE."""

import functools
from typing import cast

import torch
from torch import Tensor, nn

from distdf.data_provider import Batch, Splits, Windows
from distdf.exp.failures import if_out_of_memory
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.training.building import past_of
from distdf.exp.training.forward import (
    EVALUATION_MULTIPLE,
    ForwardStep,
    context_of,
    evaluation_batch_size,
    sample_of,
)
from distdf.exp.training.loop import Stage
from distdf.exp.training.metrics import Errors
from distdf.exp.training.rollout import Rollout
from distdf.losses import Objective, build_loss
from distdf.models import Forecaster

_DIVERGED_TIMES_ZERO_FORECAST = 1e4
_DISCREPANCY_WINDOWS, _DISCREPANCY_BATCH = 1024, 128


class PointStage(Stage):
    name = "model"
    criterion = "val_mse"

    def __init__(
        self,
        model: Forecaster,
        step: ForwardStep,
        objective: Objective,
        splits: Splits,
        options: TrainingOptions,
    ) -> None:
        self.model, self.step, self.objective, self.splits, self.options = (
            model,
            step,
            objective,
            splits,
            options,
        )
        self.network = nn.ModuleDict({"model": model, "loss": objective})
        self.takes_pairs = model.takes_pairs and not model.uses_marks
        self.validation_windows = splits.val.every(options.eval_stride)
        self.batch_size = evaluation_batch_size(step.shape, options.batch_size)

    @functools.cached_property
    def _training_step(self) -> ForwardStep:
        if not self.options.compile:
            return self.step
        # Earlier runs' graphs count towards the limit of 8 for a function, past which nothing is compiled.
        torch.compiler.reset()
        return cast(ForwardStep, torch.compile(self.step, dynamic=False))

    @functools.cached_property
    def ceiling(self) -> float:  # type: ignore[override]
        """Far above the error of forecasting the training mean."""
        side_by_side = self.splits.val.every(self.step.shape.pred_len).batches(self.batch_size)
        worst = max(batch.label.square().mean().item() for batch in side_by_side)
        return _DIVERGED_TIMES_ZERO_FORECAST * (1 + worst)

    def prepare(self) -> None:
        if self.objective.needs_fit:
            self.step.runtime.say(f"Fitting {self.objective.name} on the training split.")
            series, starts = self.splits.training_series()
            self.objective.fit(series, self.step.shape.seq_len, self.step.shape.pred_len, starts)

    def solve(self) -> None:
        model = self.model.model if isinstance(self.model, Rollout) else self.model
        if model.closed_form:
            self.step.runtime.say(*model.solve(past_of(self.splits)))

    def loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        forecast = self._training_step(batch.history, context_of(batch))
        loss = self.objective(forecast, batch.label, self.step.targets_of(batch.history))
        if (penalty := self.model.penalty()) is None:
            return loss, self.objective.terms
        return loss + penalty, {**self.objective.terms, "penalty": penalty.detach()}

    def validate(self) -> dict[str, float]:
        errors = Errors(self.step.shape.pred_len, self.step.target_count)
        with if_out_of_memory("batch_size", self.batch_size // 2 // EVALUATION_MULTIPLE):
            for batch, forecast in self.step.over(self.validation_windows, self.batch_size):
                errors.add(forecast, batch.label, batch.observed)
        scores = {f"val_{name}": value for name, value in errors.means().items()}
        if self.options.log_discrepancy and scores["val_mse"] < self.ceiling:
            scores["train_discrepancy"] = self._discrepancy(self.splits.train)
            scores["val_discrepancy"] = self._discrepancy(self.splits.val)
        return scores

    def _discrepancy(self, windows: Windows) -> float:
        """Bures-Wasserstein on fixed batches of a fixed size, so that epochs and runs compare."""
        bures = build_loss("DistDF", gamma=1.0, discrepancy="bures")
        order = sample_of(windows, _DISCREPANCY_WINDOWS)
        total = sum(
            len(forecast) * bures(forecast, batch.label, self.step.targets_of(batch.history)).item()
            for batch, forecast in self.step.over(windows, _DISCREPANCY_BATCH, order)
        )
        return total / len(order)
