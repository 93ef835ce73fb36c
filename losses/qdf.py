"""Wang et al. Quadratic Direct Forecast for Training Multi-Step Time-Series Forecast Models. ICLR 2026.

This follows the authors' code and its published settings, where the paper differs from them.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import torch
from torch import Tensor, nn

from distdf._checks import Count, NonNegative, Positive, Rate, Whole
from distdf._devices import paths_for, plain_paths

from ._fitted import FittedObjective
from ._options import LossError, ObjectiveOptions
from ._rehearsal import Rehearsal

_EPSILON = 1e-6
_STEPS_BEFORE_HALVING = 100


@dataclass(frozen=True)
class QDFOptions(ObjectiveOptions):
    meta_type: Annotated[
        Literal["all", "diag", "off_diag"],
        "learn the whole matrix, the steps' variances, or their correlations",
    ] = "all"
    auxi_loss: Annotated[Literal["MSE", "MAE"], "mean square or mean modulus of the whitened error"] = "MSE"
    reg_lambda: Annotated[NonNegative, "weight of the squared covariances between different steps"] = 0.0
    warmup_steps: Annotated[Whole, "steps on the matrix, before training"] = 300
    meta_lr: Annotated[NonNegative, "rate of those steps, halved after every 100"] = 0.2
    num_tasks: Annotated[Count, "stretches of time that the training windows are cut into"] = 1
    overlap_ratio: Annotated[Rate, "share of its windows that a stretch has in common with the next"] = 0.0
    meta_inner_steps: Annotated[
        Whole, "steps on a copy of the model, for each stretch and step on the matrix"
    ] = 2
    inner_lr: Annotated[NonNegative | None, "rate of the steps on that copy (unset: --learning_rate)"] = None
    max_norm: Annotated[Positive, "largest norm of that copy's gradient"] = 5.0
    auxi_batch_size: Annotated[Count, "windows in a batch while the matrix is learnt"] = 64
    first_order: Annotated[bool, "0 also differentiates through the steps on the copy"] = True


class _Task(NamedTuple):
    """One stretch of time, as batches of window numbers."""

    support: Sequence[Tensor]  # the earlier windows, to which the model is adapted
    query: Sequence[Tensor]  # the later ones, on which it is then scored


class QDF(FittedObjective):
    """mean((L⁻¹e)²) + λ · Σ_{i≠j} (LLᵀ)_ij², for the error e along time and a lower-triangular L.

    `basis` holds the parameter from which L follows. `fit` starts it at L = I, where the term is MSE, and
    `learn_from_model` moves it. Training leaves it alone.
    """

    name = "QDF"
    source = "Wang et al., ICLR 2026"
    Options = QDFOptions
    couples_channels = False

    def learn_basis(self, series: Tensor, starts: Tensor, horizon: int) -> Tensor:
        if self.options.meta_type == "diag":
            return torch.ones(horizon)
        return torch.eye(horizon) if self.options.meta_type == "all" else torch.zeros(horizon, horizon)

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        return self._term_at(self.basis_for(forecast), forecast, label)

    def learn_from_model(self, rehearsal: Rehearsal) -> None:
        """Gradient steps on the term of later windows, after the model was adapted to earlier ones."""
        options, tasks = self.options, self._tasks(rehearsal.windows)
        for step in rehearsal.steps(options.warmup_steps):
            parameter = self.basis_for(self.basis).detach().requires_grad_()
            with contextlib.nullcontext() if options.first_order else _second_derivatives():
                for task in tasks:
                    # Unlike `autograd.grad`, this fails at a function that can be differentiated only once.
                    self._query_term(parameter, rehearsal, task, step).backward()
            assert parameter.grad is not None
            rate = options.meta_lr * 0.5 ** (step // _STEPS_BEFORE_HALVING)
            self.basis = self.basis - rate / len(tasks) * parameter.grad
            if not self.basis.isfinite().all():
                raise LossError(
                    f"QDF's matrix diverged at step {step + 1} of {options.warmup_steps}. Lower --meta_lr, "
                    "or --inner_lr, which is --learning_rate unless it is given."
                )

    def _factor(self, parameter: Tensor) -> Tensor:
        """L."""
        if self.options.meta_type == "diag":
            return (parameter.abs() + _EPSILON).sqrt().diag()
        identity = torch.eye(len(parameter), dtype=parameter.dtype, device=parameter.device)
        if self.options.meta_type == "all":
            return parameter.tril().add(identity, alpha=_EPSILON)
        return nn.functional.normalize(identity + parameter.tril(-1), dim=1)

    def _term_at(self, parameter: Tensor, forecast: Tensor, label: Tensor) -> Tensor:
        if len(parameter) != forecast.shape[1]:
            raise self.other_shape(forecast)
        factor, errors = self._factor(parameter), (forecast.mT - label.mT).flatten(0, 1).T.to(parameter.dtype)
        if paths_for(errors.device).dense_operands:
            errors = errors.contiguous()
        whitened = torch.linalg.solve_triangular(factor, errors, upper=False)
        term = (whitened.square() if self.options.auxi_loss == "MSE" else whitened.abs()).mean()
        if not self.options.reg_lambda:
            return term
        return term + 2 * self.options.reg_lambda * (factor @ factor.T).tril(-1).square().sum()

    def _tasks(self, windows: int) -> list[_Task]:
        count, overlap = self.options.num_tasks, self.options.overlap_ratio
        size = int((windows + (count - 1) * overlap) / count)
        stride, support = size - int(size * overlap), 7 * size // 10
        if not support or (count - 1) * stride + support >= windows:
            raise LossError(
                f"QDF needs 2 training windows for each of --num_tasks {count}, and there are {windows}. "
                "Lower --num_tasks, or shorten --seq_len or --pred_len."
            )

        def batches(part: Tensor) -> Sequence[Tensor]:
            return part[torch.randperm(len(part))].split(self.options.auxi_batch_size)

        stretches = (torch.arange(windows)[task * stride :][:size] for task in range(count))
        return [_Task(batches(stretch[:support]), batches(stretch[support:])) for stretch in stretches]

    def _query_term(self, parameter: Tensor, rehearsal: Rehearsal, task: _Task, step: int) -> Tensor:
        options, weights = self.options, rehearsal.weights
        second_order = not options.first_order
        rate = rehearsal.learning_rate if options.inner_lr is None else options.inner_lr
        inner_steps = options.meta_inner_steps if weights else 0
        for turn in range(step * inner_steps, (step + 1) * inner_steps):
            forecast, label, _ = rehearsal.run(task.support[turn % len(task.support)], weights)
            term = self._term_at(parameter if second_order else parameter.detach(), forecast, label)
            weights = _descend(term, weights, rate, options.max_norm, second_order)
        with torch.set_grad_enabled(second_order):
            forecast, label, _ = rehearsal.run(task.query[step % len(task.query)], weights)
        return self._term_at(parameter, forecast, label)


def _descend(
    loss: Tensor, weights: dict[str, Tensor], rate: float, max_norm: float, differentiably: bool
) -> dict[str, Tensor]:
    """The weights after one step of gradient descent, with the gradient's norm clipped."""
    gradients = torch.autograd.grad(
        loss, list(weights.values()), create_graph=differentiably, materialize_grads=True
    )
    with torch.set_grad_enabled(differentiably):
        squares = sum((one * one.conj()).real.sum() for one in gradients)
        norm = torch.as_tensor(squares).clamp_min(max_norm**2 / 4).sqrt()  # the root has no slope at 0
        scale = -rate * torch.where(norm > max_norm, max_norm / (norm + _EPSILON), 1.0)
        moved = [torch.addcmul(*pair, scale) for pair in zip(weights.values(), gradients, strict=True)]
    return {name: weight.requires_grad_() for name, weight in zip(weights, moved, strict=True)}


@contextlib.contextmanager
def _second_derivatives() -> Iterator[None]:
    try:
        with plain_paths():
            yield
    except RuntimeError as error:
        if not any(
            sign in str(error) for sign in ("derivative for", "differentiate twice", "double backward")
        ):
            raise
        raise LossError(
            f"--first_order 0 needs second derivatives, which this model lacks ({error}). "
            "Give --first_order 1."
        ) from error
