"""What every objective does alike: check its input, fix the precision, mix its term with MSE."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from ._options import LossError, ObjectiveOptions
from ._rehearsal import Rehearsal

Starts = Tensor | np.ndarray | Sequence[int]


class Objective(nn.Module):
    """A training loss: `loss_scale * (gamma * term + (1 - gamma) * MSE)`.

    A subclass sets `name` and defines `term`. Tensors are [batch, time, channel]. Label and history are data
    and get no gradient. After a call, `terms` holds the unweighted parts that were computed, for the log.
    """

    name: ClassVar[str]
    source: ClassVar[str] = ""
    Options: ClassVar[type[Any]] = ObjectiveOptions
    couples_windows: bool = False  # true if the value is not a mean over the batch's windows
    couples_channels: bool = True  # false only if it never matters that a window's channels share their time
    fewest_windows: int = 1  # in a batch; with fewer, its term is degenerate
    needs_fit: bool = False
    refitted: ClassVar[tuple[str, ...]] = ()  # buffers that `fit` alone decides, and a run need not store
    quantile_levels: tuple[float, ...] = ()  # if any, it trains a forecast [batch, time, channel, level]

    def __init__(self, options: Any = None) -> None:
        super().__init__()
        self.options = self.Options() if options is None else options
        self.terms: dict[str, Tensor] = {}

    def fit(
        self, series: Tensor | np.ndarray, seq_len: int, pred_len: int, starts: Starts | None = None
    ) -> None:
        """Learn what the objective needs from the standardised training split, [rows, channels].

        `starts` gives each training window's first label row; by default, `seq_len` to `rows - pred_len`.
        """

    def learn_from_model(self, rehearsal: Rehearsal) -> None:
        """Learn from the untrained model and the training windows, after `fit` and before training.

        Keep the result in buffers: `state_dict` carries it across a resume, and to the other processes.
        """

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        """The objective's own scalar, before any weight."""
        raise NotImplementedError

    def mix(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        """The whole loss. Override it where the term and MSE are cheaper together than apart."""
        term_weight, mse_weight = self.weights(label)
        if term_weight:
            term = self.term(forecast, label, history)
            if not isinstance(term, Tensor) or term.ndim:
                found = f"shape {list(term.shape)}" if isinstance(term, Tensor) else type(term).__name__
                raise LossError(f"The loss {self.name} must return a scalar tensor, not {found}.")
            self.terms["term"] = term.detach()
            total = _weighted(term, term_weight)
            if not mse_weight:
                return total
        mse = in_memory_order(nn.functional.mse_loss, forecast, label)
        self.terms["mse"] = mse.detach()
        return total.add(mse, alpha=mse_weight) if term_weight else _weighted(mse, mse_weight)

    def gamma_for(self, label: Tensor) -> float:
        """The term's weight. Override it where the default depends on the windows' shape."""
        return self.options.gamma

    def weights(self, label: Tensor) -> tuple[float, float]:
        """The factors on the term and on MSE."""
        gamma, scale = self.gamma_for(label), self.options.loss_scale
        return scale * gamma, scale * (1 - gamma)

    def forward(self, forecast: Tensor, label: Tensor, history: Tensor | None = None) -> Tensor:
        _check_inputs(forecast, label, history)
        dtype = torch.float64 if forecast.dtype == torch.float64 else torch.float32
        forecast, label = forecast.to(dtype), label.detach().to(dtype)
        if history is not None:
            history = history.detach().to(dtype)
        self.terms = {}
        device = forecast.device.type
        if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
            with torch.autocast(device, enabled=False):
                return self.mix(forecast, label, history)
        return self.mix(forecast, label, history)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *arguments: Any) -> None:
        # Fitting and learning decide the buffers' shapes, so a fresh objective takes them from the saved one.
        if self.needs_fit or type(self).learn_from_model is not Objective.learn_from_model:
            for name, buffer in list(self.named_buffers(recurse=False)):
                saved = state_dict.get(prefix + name)
                if isinstance(saved, Tensor) and saved.shape != buffer.shape:
                    setattr(self, name, buffer.new_empty(saved.shape))
        super()._load_from_state_dict(state_dict, prefix, *arguments)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in vars(self.options).items())


def in_memory_order(loss: Callable[..., Tensor], forecast: Tensor, label: Tensor, **options: float) -> Tensor:
    """Apply one of PyTorch's pointwise losses, whose backward pass is slow on a transposed view."""
    if forecast.is_contiguous():
        return loss(forecast, label, **options)
    return loss(forecast.mT, label.mT, **options)


def joint_history(name: str, history: Tensor | None, label: Tensor) -> Tensor:
    """The history, checked for an objective that puts it in front of forecast and label."""
    if history is None:
        raise LossError(f"{name} needs the history: call loss(forecast, label, history), or set --joint 0.")
    if history.ndim != 3 or history.shape[::2] != label.shape[::2]:
        raise LossError(
            f"The history is {list(history.shape)} and the label {list(label.shape)}: they must agree in "
            "batch size and channels. Pass the history of the forecast channels only."
        )
    return history


def _weighted(value: Tensor, weight: float) -> Tensor:
    return value if weight == 1 else value * weight


def _check_inputs(forecast: Tensor, label: Tensor, history: Tensor | None) -> None:
    if not (
        isinstance(forecast, Tensor) and isinstance(label, Tensor) and isinstance(history, Tensor | None)
    ):
        kinds = ", ".join(type(one).__name__ for one in (forecast, label, history))
        raise LossError(f"Forecast, label and history must be tensors, not {kinds}.")
    if forecast.shape != label.shape or forecast.ndim != 3 or not forecast.numel():
        raise LossError(
            "Forecast and label must have the same, non-empty shape [batch, time, channel], but the forecast "
            f"is {list(forecast.shape)} and the label {list(label.shape)}."
        )
