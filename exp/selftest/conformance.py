"""What every model and objective must do, tried on a user's own."""

import copy
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from distdf._text import some_of
from distdf.data_provider import Batch
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.inference.trained_run import load_run
from distdf.exp.training.forward import context_of
from distdf.exp.training.probes import probed_forecast
from distdf.exp.training.witness import fixed_forecast
from distdf.losses import Objective

Check = Callable[[], tuple[bool, str]]  # whether it passed, and what it found

_SHORT_RUN = {"train_epochs": 1, "max_steps": 3, "eval_stride": 97, "quiet": True}


def own_sections(given: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Check]]]:
    """For the model, the loss and the method that these flags of a training name."""
    has_data = "data" in given or "data_path" in given
    flags = {**({} if has_data else {"data": "demo"}), **given, **_SHORT_RUN}
    experiment = Exp_Long_Term_Forecast(flags)
    if "model" in given:
        checks = {
            "batches of 1, 2 and 5 windows": _any_batch,
            "a constant history": _constant_history,
            "no window sees another": _windows_apart,
            "every weight gets a gradient": _gradients,
            "no tensor stays on the CPU": lambda own: _elsewhere(own.model, own, is_model=True),
        }
        yield experiment.request.model.name, {name: partial(one, experiment) for name, one in checks.items()}
    if "loss" in given:
        experiment.point.prepare()
        checks = {
            "finite, with a gradient": _loss_is_finite,
            "lower for a better forecast": _loss_is_ordered,
            "no tensor stays on the CPU": lambda own: _elsewhere(own.objective, own, is_model=False),
        }
        yield experiment.request.loss.name, {name: partial(one, experiment) for name, one in checks.items()}
    yield "A whole run", {"train, test, store and reopen": partial(_whole_run, flags)}


def _batch(experiment: Exp_Long_Term_Forecast, size: int = 8) -> Batch:
    return next(experiment.splits.train.every(3).batches(size))


def _any_batch(experiment: Exp_Long_Term_Forecast) -> tuple[bool, str]:
    for size, training in ((1, False), (2, True), (5, False), (5, True)):
        experiment.model.train(training)
        batch = _batch(experiment, size)
        forecast = experiment.step(batch.history, context_of(batch))
        if forecast.shape != batch.label.shape or not forecast.isfinite().all():
            return False, f"of {size}, it gives {list(forecast.shape)}, or numbers that are not finite"
    return True, ""


def _constant_history(experiment: Exp_Long_Term_Forecast) -> tuple[bool, str]:
    batch = _batch(experiment)
    forecast = experiment.model.eval()(torch.full_like(batch.history, 3.0), context_of(batch))
    return _verdict(bool(forecast.isfinite().all()), "the forecast is not finite: add an epsilon to divisors")


@torch.no_grad()
def _windows_apart(experiment: Exp_Long_Term_Forecast) -> tuple[bool, str]:
    model, batch = experiment.model.eval(), _batch(experiment, 64)
    depends = probed_forecast(model, model, batch.history, context_of(batch))[1]
    return _verdict(not depends, "it depends on its batch, so runs score it one window at a time")


def _gradients(experiment: Exp_Long_Term_Forecast) -> tuple[bool, str]:
    weights = {name: own for name, own in experiment.model.train().named_parameters() if own.requires_grad}
    if not weights:
        return True, "it has none to train"
    loss = experiment.point.loss(_batch(experiment))[0]
    gradients = torch.autograd.grad(loss, list(weights.values()), allow_unused=True)
    bad = [
        name for name, one in zip(weights, gradients, strict=True) if one is None or not one.isfinite().all()
    ]
    return _verdict(not bad, f"none, or none that is finite, for {some_of(bad)}")


def _elsewhere(part: Any, experiment: Exp_Long_Term_Forecast, is_model: bool) -> tuple[bool, str]:
    """PyTorch's meta device has shapes without values, and refuses to mix devices as a GPU does."""
    part = copy.deepcopy(part).to("meta")
    batch = Batch._make(own if own is None else own.to("meta") for own in _batch(experiment))
    try:
        part(batch.history, context_of(batch)) if is_model else _loss_of(part, batch.label, batch)
    except Exception as error:
        if "cpu" in str(error).lower() and "expected" in str(error).lower():
            raise
        return True, "not known: it needs real values"
    return True, ""


def _loss_of(objective: Objective, forecast: Tensor, batch: Batch) -> Tensor:
    if levels := objective.quantile_levels:
        forecast = forecast[..., None].expand(*forecast.shape, len(levels))
    return objective(forecast, batch.label, batch.history[..., -batch.label.shape[2] :])


def _loss_is_finite(experiment: Exp_Long_Term_Forecast) -> tuple[bool, str]:
    batch = _batch(experiment)
    label = batch.label
    for name, values in {
        "noisy": label + torch.randn_like(label),
        "constant": 0 * label,
        "exact": label,
    }.items():
        forecast = values.clone().requires_grad_()
        loss = _loss_of(experiment.objective, forecast, batch)
        (gradient,) = torch.autograd.grad(loss, forecast)
        if not (loss.isfinite() and gradient.isfinite().all() and (name == "exact" or gradient.any())):
            return False, f"for a forecast that is {name}, it or its gradient is not finite, or all 0"
    return True, ""


def _loss_is_ordered(experiment: Exp_Long_Term_Forecast) -> tuple[bool, str]:
    batch = _batch(experiment)
    noise = torch.randn_like(batch.label)
    near, far = (_loss_of(experiment.objective, batch.label + own * noise, batch).item() for own in (0.01, 3))
    return near < far, f"{near:.3g} near the label, {far:.3g} far from it"


def _whole_run(flags: Mapping[str, Any]) -> tuple[bool, str]:
    with tempfile.TemporaryDirectory() as folder:
        experiment = Exp_Long_Term_Forecast({**flags, "results": folder, "checkpoints": folder})
        mse, forecasts = experiment.run()["mse"], []
        for model in (
            experiment.model,
            load_run(experiment.folder.results, device=str(experiment.device)).model,
        ):
            torch.manual_seed(0)
            forecasts.append(fixed_forecast(model, experiment.device))
    is_same = torch.allclose(forecasts[0], forecasts[1], atol=1e-4)
    return is_same, f"test MSE {mse:.3f}" if is_same else "reopened, it forecasts otherwise: store all state"


def _verdict(holds: bool, otherwise: str) -> tuple[bool, str]:
    return holds, "" if holds else otherwise
