"""Building the model that a run names, and trying it on one window."""

import dataclasses
from collections.abc import Mapping, Sequence

import torch

from distdf.data_provider import Layout, Splits
from distdf.exp.errors import UsageError
from distdf.exp.settings.config import Config
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.exp.training.quantile_head import QuantileHead
from distdf.exp.training.rollout import Rollout
from distdf.exp.training.runtime import Runtime
from distdf.exp.training.witness import fixed_forecast
from distdf.models import Forecaster, ModelSpec, Past, QuantileForecaster, Shape


def shape_of(config: Config, layout: Layout, marks: int) -> Shape:
    """`marks` counts the covariates too."""
    scored = () if config.data.features == "M" else layout.targets
    targets = tuple(place for place, name in enumerate(layout.columns) if name in scored)
    sizes = config.seq_len, config.pred_len, len(layout.columns), marks
    return Shape(*sizes, layout.season, targets, len(layout.known_names))


def build_forecaster(spec: ModelSpec, config: Config, shape: Shape, device: torch.device) -> Forecaster:
    """The run's model on `device`, rolled out if asked, and tried on one window.

    A pretrained one is yet to be given its weights, by `load_pretrained`.
    """
    call_shape = dataclasses.replace(shape, pred_len=config.task.rollout_step or shape.pred_len)
    try:
        if issubclass(spec.Model, UpstreamModel):
            run_flags = {**vars(config.task), **vars(config.data), **vars(config.training), "device": device}
            run_flags["target"] = (config.data.target or ("OT",))[-1]  # one name, as their loaders take it
            model: Forecaster = spec.Model(config.model, call_shape, run_flags)
        else:
            model = spec.Model(config.model, call_shape)
    except ValueError as error:
        raise UsageError(str(error)) from error
    if shape.known and not model.uses_known:
        raise UsageError(
            f"{spec.name} cannot use --known_cols or --holidays. Leave them out, or choose a model that "
            "`run.py list` marks under Covariates."
        )
    model.to(device)
    if not spec.Model.is_pretrained:
        _check_output(spec, model, device)
    return Rollout(model, shape.pred_len) if config.task.rollout_step else model


def with_quantiles(model: Forecaster, levels: Sequence[float]) -> Forecaster:
    """With a head for these `levels`, if there are any and it has no quantiles of its own."""
    return QuantileHead(model, levels) if levels and not isinstance(model, QuantileForecaster) else model


def core_of(model: Forecaster) -> Forecaster:
    """The model that the run names, without what was put around it."""
    return core_of(model.model) if isinstance(model, Rollout | QuantileHead) else model


def load_pretrained(
    model: Forecaster, runtime: Runtime, origin: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Give it its pretrained weights, if it has any, and return what identifies them."""
    core = core_of(model)
    try:
        found = core.load_pretrained(origin, runtime.say)
    except ValueError as error:
        raise UsageError(str(error)) from error
    if found:
        model.to(runtime.device)
        for wrapper in model.modules():
            if isinstance(wrapper, Rollout | QuantileHead):
                wrapper.wraps(core)
    return found


def _check_output(spec: ModelSpec, model: Forecaster, device: torch.device) -> None:
    try:
        forecast = fixed_forecast(model, device)
    except ValueError:
        raise
    except Exception as error:
        raise UsageError(f"{spec.path} fails on a first window: {type(error).__name__}: {error}") from error
    wanted = [1, model.shape.pred_len, model.shape.channels]
    if list(getattr(forecast, "shape", [])) != wanted:
        found = list(forecast.shape) if isinstance(forecast, torch.Tensor) else type(forecast).__name__
        raise UsageError(f"{spec.path} must return [batch, pred_len, channels], here {wanted}, not {found}.")


def unread_options(model: Forecaster) -> set[str]:
    """The options that an upstream model did not look at while it was built and tried."""
    inner = core_of(model)
    if not isinstance(inner, UpstreamModel):
        return set()
    return set(vars(inner.options)) - inner.configs.names_read - {"label_len", "targets_last"}


def past_of(splits: Splits) -> Past:
    return Past(*splits.before_test())
