"""Finding and building the model that a run names, and telling which code it is."""

import contextlib
import dataclasses
import hashlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from data_provider import Layout
from exp.config import COMMON_SECTIONS, Config
from exp.errors import UsageError
from exp.flags import flags_of
from exp.rollout import Rollout
from exp.upstream.commands import RUNNER_FLAGS
from exp.upstream.model_file import UpstreamModel, is_upstream_file, load_upstream_model
from losses import LossError, loss_class, loss_names
from models import Context, Forecaster, ModelError, ModelSpec, Shape, load_model, model_names

_ZOO = Path(__file__).resolve().parents[1] / "models"
COMMON_FLAGS = frozenset(name for section in COMMON_SECTIONS.values() for name in flags_of(section))


def find_model(name: str, extra_flags: Mapping[str, Any]) -> ModelSpec:
    """A model of the zoo, or a file in either style. Only an upstream file takes `extra_flags` as options."""
    file = name if name.endswith(".py") else str(_ZOO / f"{name}.py")
    if is_upstream_file(file):
        return load_upstream_model(file, extra_flags, {*COMMON_FLAGS, *RUNNER_FLAGS})
    return load_model(name)


def component_flags() -> set[str]:
    """Every flag of the zoo and of the objectives. Imports them all."""
    flags: set[str] = set()
    for names, find in ((model_names(), load_model), (loss_names(), loss_class)):
        for name in names:
            with contextlib.suppress(ModelError, LossError, UsageError):  # a broken file breaks nothing else
                flags.update(flags_of(find(name).Options))
    return flags


def shape_of(config: Config, layout: Layout, marks: int) -> Shape:
    return Shape(config.seq_len, config.pred_len, len(layout.columns), marks, layout.season)


def build_forecaster(spec: ModelSpec, config: Config, shape: Shape, device: torch.device) -> Forecaster:
    """The run's model on `device`, rolled out if asked, and tried on one window."""
    call_shape = dataclasses.replace(shape, pred_len=config.task.rollout_step or shape.pred_len)
    try:
        if issubclass(spec.Model, UpstreamModel):
            run_flags = {**vars(config.task), **vars(config.data), **vars(config.training), "device": device}
            model: Forecaster = spec.Model(config.model, call_shape, run_flags)
        else:
            model = spec.Model(config.model, call_shape)
    except ValueError as error:
        raise UsageError(str(error)) from error
    model.to(device)
    _check_output(spec, model, device)
    return Rollout(model, shape.pred_len) if config.task.rollout_step else model


@torch.no_grad()
def _check_output(spec: ModelSpec, model: Forecaster, device: torch.device) -> None:
    shape = model.shape
    history = torch.linspace(0, 50, shape.seq_len * shape.channels, device=device).sin()
    marks = torch.zeros(1, shape.seq_len + shape.pred_len, shape.marks, device=device)
    position = torch.zeros(1, dtype=torch.int64, device=device)
    context = Context(marks[:, : shape.seq_len], marks[:, shape.seq_len :], position)
    try:
        forecast = model.eval()(history.view(1, shape.seq_len, shape.channels), context)
    except ValueError:
        raise
    except Exception as error:
        raise UsageError(f"{spec.path} fails on a first window: {type(error).__name__}: {error}") from error
    wanted = [1, shape.pred_len, shape.channels]
    if list(getattr(forecast, "shape", [])) != wanted:
        found = list(forecast.shape) if isinstance(forecast, torch.Tensor) else type(forecast).__name__
        raise UsageError(f"{spec.path} must return [batch, pred_len, channels], here {wanted}, not {found}.")


def unread_options(model: Forecaster) -> set[str]:
    """The options that an upstream model did not look at while it was built and tried."""
    inner = model.model if isinstance(model, Rollout) else model
    if not isinstance(inner, UpstreamModel):
        return set()
    return set(vars(inner.options)) - inner.configs.names_read - {"label_len"}


def code_digests(spec: ModelSpec, loss: str) -> dict[str, str]:
    """Hashes of the files that define the model and the objective."""
    model_files = (
        spec.Model.checkout.imported_files() if issubclass(spec.Model, UpstreamModel) else [spec.path]
    )
    loss_file = loss if loss.endswith(".py") else sys.modules[loss_class(loss).__module__].__file__
    digests = {"model": _digest(model_files), "loss": _digest([Path(str(loss_file))])}
    if issubclass(spec.Model, UpstreamModel):  # its defaults live outside those files
        defaults = [
            (name, flag.default) for name, flag in flags_of(spec.Options).items() if flag.default is not None
        ]
        digests["model"] += hashlib.sha256(repr(sorted(defaults)).encode()).hexdigest()[:8]
    return digests


def _digest(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
