"""Training a forecaster with an objective."""

import functools

import torch
from torch import Tensor, nn

from distdf.data_provider import Batch, Splits, Windows
from distdf.exp.errors import UsageError
from distdf.exp.failures import if_out_of_memory
from distdf.exp.methods.base import TrainingMethod
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.training.building import core_of
from distdf.exp.training.faults import output_fault
from distdf.exp.training.few_shot import TrainingRows
from distdf.exp.training.forward import (
    EVALUATION_MULTIPLE,
    ForwardStep,
    context_of,
    evaluation_batch_size,
    sample_of,
)
from distdf.exp.training.metrics import Errors, Mean, pinball
from distdf.exp.training.probes import Call
from distdf.exp.training.recompute import chunk_size, in_chunks
from distdf.exp.training.rehearsal import rehearse
from distdf.exp.training.stage import Group, Stage, trainable
from distdf.exp.training.weights import pretrained_tensors
from distdf.layers.quantiles import at_levels
from distdf.losses import Objective, build_loss
from distdf.models import Context, Forecaster, Past

_DIVERGED_TIMES_ZERO_FORECAST = 1e4
_NOTABLE_BYTES = 10**8
_DISCREPANCY_WINDOWS, _DISCREPANCY_BATCH = 1024, 128


class ObjectiveStage(Stage):
    """A model, trained by an objective or solved on `past`, on all that it is given: nothing is held out."""

    name = "model"
    criterion = ""

    def __init__(
        self,
        model: Forecaster,
        step: ForwardStep,
        objective: Objective,
        options: TrainingOptions,
        past: Past | None = None,
    ) -> None:
        self.model, self.step, self.objective, self.options, self.past = model, step, objective, options, past
        self.network = nn.ModuleDict({"model": model, "loss": objective})
        self.takes_pairs = model.takes_pairs and not model.uses_marks
        self.levels = quantile_levels_of(objective)
        self._forecast: Call | None = None  # chosen at the first batch
        self.wants_graph = False  # whether the batches after that one are to be replayed
        self._latest: tuple[Batch, Tensor] | None = None  # the last batch that was forecast, and its forecast
        self.solves = core_of(model).closed_form
        if core_of(model).is_pretrained:
            tuned = {name: own for name, own in pretrained_tensors(self.network).items() if own.requires_grad}
            self.pretrained = {name: own.detach().to("cpu", copy=True) for name, own in tuned.items()}

    def trains(self) -> list[Group]:
        """The objective's parameters serve the model's, and so rest when those do."""
        rate, own_rate = self.options.learning_rate, self.options.loss_learning_rate
        if not (weights := trainable(self.model)):
            return []
        return [
            Group(weights, rate),
            Group(trainable(self.objective), rate if own_rate is None else own_rate),
        ]

    def rehearse(self, windows: Windows, folder: RunFolder | None) -> float:
        return rehearse(self.objective, self.model, self.step, windows, self.options, folder)

    def solve(self) -> None:
        if self.solves or core_of(self.model).reads_past:
            assert self.past is not None
            self.step.runtime.say(*core_of(self.model).solve(self.past, on_all_rows=True))

    def loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        if self.method:
            self.objective.terms = {}
            loss = self.method.training_step(
                batch, self._forecast_of, functools.partial(self._objective_of, batch)
            )
            if not isinstance(loss, Tensor) or loss.ndim:
                raise UsageError(f"{self.method.name}.training_step must return the loss, a scalar tensor.")
        else:
            loss = self._objective_of(batch, self._forecast_of(batch), batch.label)
        if (penalty := self.model.penalty()) is None:
            return loss, self.objective.terms
        return loss + penalty, {**self.objective.terms, "penalty": penalty.detach()}

    def _forecast_of(self, batch: Batch) -> Tensor:
        context = context_of(batch)
        self._forecast = self._forecast or self._training_call(batch.history, context)
        forecast = self._forecast(batch.history, context)
        self._latest = batch, forecast.detach()
        return at_levels(forecast, self.step.levels, self.levels) if self.levels else forecast

    def _objective_of(
        self, batch: Batch, forecast: Tensor, label: Tensor, history: Tensor | None = None
    ) -> Tensor:
        if history is None:
            history = (self._latest[0] if self._latest else batch).history
        has_every_channel = history.shape[2] == self.step.shape.channels
        return self.objective(
            forecast, label, self.step.targets_of(history) if has_every_channel else history
        )

    def fault(self, step: int) -> str:
        if self._latest is None:
            return super().fault(step)
        batch, forecast = self._latest
        if forecast.isfinite().all():
            return f"At step {step} the model's output was finite, but not the loss."
        return output_fault(self.model, lambda: self.step(batch.history, context_of(batch)), step)

    def validate(self) -> dict[str, float]:
        return {}

    def memory_advice(self) -> str:
        runtime = self.step.runtime
        if self.is_graphed:
            return "leave out --cuda_graph, which keeps a step's memory to itself. Failing that, "
        if runtime.options.recompute == 1 or runtime.processes > 1:
            return ""
        return "try --recompute 1, which keeps the batch whole. Failing that, "

    def _training_call(self, history: Tensor, context: Context) -> Call:
        call: Call = self.step.quantiles if self.levels else self.step
        windows = chunk_size(self.model, call, history, context, self.step.runtime)
        self.is_graphed = self.wants_graph and not windows  # recomputing sets the random state
        if self.options.compile:
            # Earlier runs' graphs count towards the limit of 8 a function, past which nothing is compiled.
            torch.compiler.reset()
            call = torch.compile(call, dynamic=False)
        if not windows:
            return call
        self.step.runtime.say(f"To save memory, activations are recomputed, {windows} windows at a time.")
        if self.wants_graph:
            self.step.runtime.say("Note: --cuda_graph has no effect beside that.")
        return in_chunks(call, windows)


def quantile_levels_of(objective: Objective) -> tuple[float, ...]:
    """The quantiles that it trains; none for an objective of the point forecast."""
    return tuple(getattr(objective, "quantile_levels", ()))


class PointStage(ObjectiveStage):
    """A run's first stage, judged on validation: by MSE, or by the pinball loss of its quantiles."""

    criterion = "val_mse"

    def __init__(
        self,
        model: Forecaster,
        step: ForwardStep,
        objective: Objective,
        splits: Splits,
        options: TrainingOptions,
        method: TrainingMethod | None = None,
    ) -> None:
        super().__init__(model, step, objective, options)
        self.method, self.splits, self.rows = method, splits, TrainingRows(splits, options.percent)
        windows_in_a_batch = min(options.batch_size, len(self.rows.windows))
        if windows_in_a_batch < objective.fewest_windows and objective.options.gamma != 0 and self.trains():
            raise UsageError(
                f"{objective.name} is a statistic of the batch, which is too small. "
                "Raise --batch_size; --recompute 1 saves memory instead."
            )
        if self.levels:
            self.criterion = "val_pinball"
        self.validation_windows = windows = splits.val.every(options.eval_stride)
        if model.most_validation_windows:
            chosen = sample_of(windows, model.most_validation_windows).sort().values
            self.validation_windows = windows.moved(windows.starts[chosen], windows.pred_len)
        self.batch_size = evaluation_batch_size(step.shape, options.batch_size, model, step.runtime.device)

    @functools.cached_property
    def ceiling(self) -> float:  # type: ignore[override]
        """Far above the error of forecasting the training mean."""
        side_by_side = self.splits.val.every(self.step.shape.pred_len).batches(self.batch_size)
        worst = torch.stack([batch.label.square().mean() for batch in side_by_side]).max().item()
        return _DIVERGED_TIMES_ZERO_FORECAST * (1 + worst)

    def prepare(self) -> None:
        if self.objective.needs_fit and self.options.train_epochs and self.trains():
            self.step.runtime.say(f"Fitting {self.objective.name} on the training split.")
            series, starts = self.rows.series()
            self.objective.fit(series, self.step.shape.seq_len, self.step.shape.pred_len, starts)
            size = sum(buffer.nbytes for buffer in self.objective.buffers())
            if size > _NOTABLE_BYTES:
                self.step.runtime.say(f"What it fitted takes {size / 1e9:.1f} GB on {series.device}.")

    def refit(self) -> None:
        if self.objective.refitted:
            self.prepare()

    def solve(self) -> None:
        if self.solves or core_of(self.model).reads_past:
            self.step.runtime.say(*self.rows.solve(core_of(self.model)))

    def validate(self) -> dict[str, float]:
        errors, losses = Errors(self.step.shape.pred_len, self.step.target_count), Mean()
        with if_out_of_memory("batch_size", self.batch_size // 2 // EVALUATION_MULTIPLE):
            for batch, forecast, quantiles in self.step.with_quantiles(
                self.validation_windows, self.batch_size
            ):
                errors.add(forecast, batch.label, batch.observed)
                if self.levels and quantiles is not None:
                    trained = at_levels(quantiles, self.step.levels, self.levels)
                    losses.add(pinball(trained, batch.label, self.levels), batch.observed)
        scores = {"val_pinball": losses.value()} if self.levels else {}
        scores |= {f"val_{name}": value for name, value in errors.means().items()}
        if self.options.log_discrepancy and scores["val_mse"] < self.ceiling:
            scores["train_discrepancy"] = self._discrepancy(self.rows.windows)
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
