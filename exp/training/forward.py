"""The one forward step that training, validation, testing and prediction share."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import cast

import torch
from torch import Tensor, nn

from distdf.data_provider import Batch, Windows
from distdf.exp.training.probes import Call, probed_forecast
from distdf.exp.training.runtime import Runtime
from distdf.layers.eager import on_eager_cpu
from distdf.layers.products import fastest_products
from distdf.models import Context, Forecaster, QuantileForecaster, Shape

_HOST = torch.device("cpu")
_CPU_VALUES_PER_BATCH, _GPU_VALUES_PER_BATCH = 1 << 21, 1 << 25  # in the windows: 8 MB and 128 MB
_MOST_WINDOWS = 256
_ENOUGH_WORK = 10**9
EVALUATION_MULTIPLE = 8  # an evaluation batch holds at most this many training batches


class ForwardStep:
    """Runs a model at the run's precision and keeps the target channels, in float32.

    A batch of consecutive windows holds its own labels. So unless the model `is_trusted`, each pass over
    windows begins with a probe, and a model whose forecast depends on its batch gets one window at a time.
    """

    def __init__(
        self,
        model: nn.Module,
        shape: Shape,
        targets: Sequence[int],
        runtime: Runtime,
        is_trusted: bool = True,
    ) -> None:
        self.is_trusted, self._probes, self.takes_one_window = is_trusted, not is_trusted, False
        self.model = model
        self.shape = shape
        self.runtime = runtime
        self.target_count = len(targets)
        self.levels = model.levels if isinstance(model, QuantileForecaster) else ()  # of its own quantiles
        everything = list(targets) == list(range(shape.channels))
        self._targets = None if everything else torch.tensor(targets, device=runtime.device)

    def __call__(self, history: Tensor, context: Context) -> Tensor:
        """The forecast [batch, pred_len, targets] from standardised `history` [batch, seq_len, channels]."""
        return self._run(self.model, history, context)

    def quantiles(self, history: Tensor, context: Context) -> Tensor:
        """[batch, pred_len, targets, levels], of a model that has `levels`."""
        return self._run(cast(QuantileForecaster, self.model).quantiles, history, context)

    def probe_next_batch(self) -> None:
        self._probes = True

    def _run(self, model: Call, history: Tensor, context: Context) -> Tensor:
        if self.model.training or torch.is_grad_enabled() or torch.compiler.is_compiling():
            return self._call(model, history, context)
        call = functools.partial(self._call, model)
        if self._probes and not self.takes_one_window and len(history) > 1:
            self._probes = False
            forecast, self.takes_one_window = probed_forecast(self.model, call, history, context)
            if not self.takes_one_window:
                return forecast
            self.runtime.say(
                "Note: this model's forecast changes with the other windows of its batch, which may hold its "
                "future. So it is validated and tested one window at a time."
            )
        if not self.takes_one_window:
            return call(history, context)
        windows = zip(*(part.split(1) for part in (history, *context)), strict=True)
        return torch.cat([call(own, Context(*rest)) for own, *rest in windows])

    def _call(self, model: Call, history: Tensor, context: Context) -> Tensor:
        with self.runtime.autocast(), self._products(history):
            output = model(history, context)
        return self.targets_of(output).float()

    def _products(self, history: Tensor) -> contextlib.AbstractContextManager:
        """Training chooses the library for its whole run, since the backward pass happens elsewhere."""
        if torch.is_grad_enabled() or not on_eager_cpu(history):
            return contextlib.nullcontext()
        return fastest_products(len(history) * self._work)

    @functools.cached_property
    def _work(self) -> int:
        return cpu_work(self.model, self.shape)

    def targets_of(self, series: Tensor, dim: int = 2) -> Tensor:
        return series if self._targets is None else series.index_select(dim, self._targets)

    @torch.no_grad()
    def over(
        self, windows: Windows, batch_size: int, order: Tensor | None = None
    ) -> Iterator[tuple[Batch, Tensor]]:
        """Each batch of `windows` with its forecast, in evaluation mode."""
        self._begin_pass()
        for batch in windows.batches(batch_size, order):
            yield batch, self(batch.history, context_of(batch))

    @torch.no_grad()
    def with_quantiles(
        self, windows: Windows, batch_size: int
    ) -> Iterator[tuple[Batch, Tensor, Tensor | None]]:
        """`over`, and from the same pass the model's quantiles, if it has any."""
        if not isinstance(self.model, QuantileForecaster):
            yield from ((batch, forecast, None) for batch, forecast in self.over(windows, batch_size))
            return
        self._begin_pass()
        for batch in windows.batches(batch_size):
            quantiles = self.quantiles(batch.history, context_of(batch))
            yield batch, self.model.point_of(quantiles), quantiles

    def _begin_pass(self) -> None:
        self.model.eval()
        self._probes |= not self.is_trusted  # its weights may have changed


def context_of(batch: Batch) -> Context:
    return Context(batch.history_marks, batch.horizon_marks, batch.position)


def cpu_work(model: nn.Module, shape: Shape) -> int:
    """A rough count of one window's multiply-adds on the CPU: its series times the weights there."""
    return shape.channels * sum(weight.numel() for weight in model.parameters() if weight.is_cpu)


def evaluation_batch_size(
    shape: Shape, training_batch_size: int, model: Forecaster | None = None, device: torch.device = _HOST
) -> int:
    """Large enough to hide Python's overhead, and never much beyond what training showed to fit."""
    if model and model.evaluation_batch:
        return model.evaluation_batch
    values = (shape.seq_len + shape.pred_len) * shape.channels
    most = min(EVALUATION_MULTIPLE * training_batch_size, _MOST_WINDOWS)
    if device != _HOST:
        least = 1 if model and model.takes_pairs else training_batch_size  # which may count pairs
        return max(least, min(_GPU_VALUES_PER_BATCH // values, most))
    if model and (work := cpu_work(model, shape)):
        # Beyond that, a CPU gains nothing, and the activations outgrow its caches and the allocator's heap.
        most = min(most, max(training_batch_size, _ENOUGH_WORK // work))
    return max(1, min(_CPU_VALUES_PER_BATCH // values, most))


def sample_of(windows: Windows, count: int) -> Tensor:
    """The same `count` windows at every call. They are random: a stride can lock onto the daily cycle."""
    return torch.randperm(len(windows), generator=torch.Generator().manual_seed(0))[:count]
