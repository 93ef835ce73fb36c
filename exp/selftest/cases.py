"""A small computation for each block whose path depends on the device, each model and each objective."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal, get_args, get_origin, get_type_hints

import torch
from torch import Tensor

from distdf.data_provider import Windows
from distdf.exp.selftest.agreement import Case, Computation
from distdf.layers.attention import attend
from distdf.layers.dropout import dropout
from distdf.losses import build_loss, loss_class, loss_names
from distdf.models import Context, Forecaster, Shape, build_model, load_model, model_names

SHAPE = Shape(seq_len=48, pred_len=24, channels=3, marks=4, season=24)
WINDOWS, WIDTH = 6, 32
MANY_WINDOWS = 14_000  # as many series as in a batch of ECL, where MPS has had faults of its own


def block_cases() -> list[Case]:
    return [
        Case("windows", _windows),
        Case("attention, 4 tokens", partial(_attention, 64, 4)),
        Case("attention, 100 tokens", partial(_attention, 4, 100)),
        Case("dropout", _dropout),
        Case(
            "SparseTSF, 42,000 series",
            partial(_model, "SparseTSF", False, {"d_model": 4}, windows=MANY_WINDOWS),
        ),
    ]


def model_cases() -> list[Case]:
    """Pretrained models are left out: they would need a download."""
    return [model_case(name) for name in model_names() if not load_model(name).Model.is_pretrained]


def objective_cases() -> Iterator[Case]:
    for name in loss_names():
        yield objective_case(name)
        options = loss_class(name).Options
        for flag, kind in get_type_hints(options).items():
            choices = get_args(kind) if get_origin(kind) is Literal else ()
            yield from (
                objective_case(name, **{flag: one}) for one in choices if one != getattr(options, flag)
            )
    yield objective_case("TILDE-Q", amp_weight=0.5)
    yield objective_case("DistDF", var_weight=1.0)  # by default, the covariances weigh too little to show


def model_case(name: str, training: bool = False, **options: Any) -> Case:
    """In evaluation mode unless `training`: no two devices draw the same dropout."""
    return Case(_title(name, options), partial(_model, name, training, options))


def objective_case(name: str, **options: Any) -> Case:
    return Case(_title(name, options), partial(_objective, name, options))


def _title(name: str, options: dict[str, Any]) -> str:
    return " ".join([name, *(f"--{flag} {value}" for flag, value in options.items())])


def _with_gradients(output: Tensor, inputs: Sequence[Tensor]) -> list[Tensor]:
    """The output, and the gradients of a sum of it in which no two entries weigh the same."""
    weights = torch.arange(output.numel(), device=output.device).cos().view(output.shape)
    gradients = torch.autograd.grad((output * weights).sum(), inputs, allow_unused=True)
    return [output.detach(), *(gradient for gradient in gradients if gradient is not None)]


def _drawn(device: torch.device, *size: int) -> Tensor:
    return torch.randn(size).to(device).requires_grad_()


def _series(device: torch.device, windows: int, steps: int) -> Tensor:
    """[batch, time, channel], laid out as the trainer's batches are."""
    return torch.randn(windows, SHAPE.channels, steps).to(device).mT


def _windows(device: torch.device) -> Computation:
    series, marks, starts = torch.randn(5, 500), torch.randn(500, 4), torch.randint(48, 476, (64,))
    series, marks, position = series.to(device), marks.to(device), torch.arange(500, device=device)
    windows = Windows(series, series > 0, marks, position, [3, 1], starts, 48, 24)
    return lambda: [part.float() for part in next(windows.batches(64)) if part is not None]


def _attention(sequences: int, tokens: int, device: torch.device) -> Computation:
    projections = _drawn(device, sequences, tokens, 3 * WIDTH)
    return lambda: _with_gradients(attend([projections], heads=4), [projections])


def _dropout(device: torch.device) -> Computation:
    """Devices draw different masks. They must agree in the mean, in the kept value and in the gradient."""
    ones = torch.ones(1 << 23, device=device, requires_grad=True)

    def compute() -> list[Tensor]:
        kept = dropout(ones, 0.25)
        (gradient,) = torch.autograd.grad(kept.sum(), ones)
        return [torch.stack([kept.mean(), kept.max(), (gradient - kept).abs().max()]).detach()]

    return compute


def _model(
    name: str, training: bool, options: dict[str, Any], device: torch.device, windows: int = WINDOWS
) -> Computation:
    model = _narrow_model(name, options).train(training)
    with torch.no_grad():
        for parameter in model.parameters():  # initial zeros would hide what lies behind them
            parameter.add_(0.02 * torch.randn_like(parameter))
    model.to(device)
    history = _series(device, windows, SHAPE.seq_len).requires_grad_()
    marks = (torch.rand(windows, steps, SHAPE.marks).to(device) for steps in (SHAPE.seq_len, SHAPE.pred_len))
    context = Context(next(marks), next(marks), torch.randint(1000, (windows,)).to(device))
    inputs = [history, *(parameter for parameter in model.parameters() if parameter.requires_grad)]
    return lambda: _with_gradients(model(history, context), inputs)


def _narrow_model(name: str, options: dict[str, Any]) -> Forecaster:
    """Large whole numbers are taken for widths and shrunk, unless the model objects to that."""
    fields = dataclasses.fields(load_model(name).Options)
    widths = {field.name: WIDTH for field in fields if type(field.default) is int and field.default > WIDTH}
    try:
        return build_model(name, SHAPE, **widths | options)
    except ValueError:
        return build_model(name, SHAPE, **options)


def _objective(name: str, options: dict[str, Any], device: torch.device) -> Computation:
    objective, steps = build_loss(name, gamma=0.9, **options), 8
    objective.fit(torch.randn(200, SHAPE.channels).cumsum(0) / 5, steps, steps)
    for fitted in objective.state_dict().values():  # an identity matrix would hide a wrong solver
        if fitted.is_floating_point():
            fitted.add_(0.05 * torch.randn_like(fitted))
    objective.to(device)
    # Fewer windows than a row has steps, and more: some objectives work on the shorter side.
    batches = [[_series(device, windows, steps) for _ in range(3)] for windows in (WINDOWS, 3 * steps)]
    forecasts = [batch[0].requires_grad_() for batch in batches]
    return lambda: _with_gradients(torch.stack([objective(*batch) for batch in batches]), forecasts)
