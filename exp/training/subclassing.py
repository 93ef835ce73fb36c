"""What a subclass of the experiment may override, as in Time-Series-Library, and what it may read."""

import argparse
import functools
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn

from distdf.data_provider import Table
from distdf.exp.errors import UsageError
from distdf.exp.methods.base import TrainingMethod
from distdf.exp.settings.components import RESERVED_FLAGS
from distdf.exp.settings.config import Config
from distdf.exp.settings.objects import model_spec, objective_class
from distdf.exp.settings.options import TaskOptions
from distdf.exp.settings.request import Request
from distdf.exp.training.building import build_forecaster, core_of
from distdf.exp.training.runtime import Runtime
from distdf.losses import Objective
from distdf.models import Forecaster, Shape

# Upstream's other methods, which our loop would not call, or would call otherwise.
_INSTEAD = {
    "train": "Change the loop with a TrainingMethod's hooks",
    "vali": "Validation is the same for every run; a TrainingMethod's on_epoch_end sees its scores",
    "test": "The test is the same for every run; `run.py score` takes forecasts made by other code",
    "predict": "Use distdf.exp.predict",
    "_get_data": "Give data_path= or frame=, and change batches in a TrainingMethod's training_step",
    "_acquire_device": "Give device=",
    "_select_scheduler": "Return (optimizer, scheduler) from _select_optimizer",
}


class UpstreamHooks:
    """The experiment's base. Each hook gives what the flags name, for an override to build on."""

    request: Request
    config: Config
    runtime: Runtime
    table: Table
    shape: Shape
    model: Forecaster

    @functools.cached_property
    def args(self) -> argparse.Namespace:
        """Every option under its flag's name. To change it changes nothing."""
        resolved = {
            name: value for own in self.config.sections().values() for name, value in (own or {}).items()
        }
        named = {part: self._flags.get(part, getattr(TaskOptions, part)) for part in ("model", "loss")}
        sizes = {name: resolved.get(name) or self.shape.channels for name in ("enc_in", "dec_in", "c_out")}
        return argparse.Namespace(**self._flags | resolved | named | sizes)

    @property
    def device(self) -> torch.device:
        return self.runtime.device

    def _build_model(self) -> nn.Module:
        request, config = self._plain_run()
        return core_of(build_forecaster(request.model, config, self.shape, self.device))

    def _select_criterion(self) -> Callable[..., torch.Tensor]:
        request, config = self._plain_run()
        return request.loss(config.loss)

    def _select_optimizer(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.model.parameters(), self.config.training.learning_rate)

    def _request(self, given: Mapping[str, Any], base: type) -> Request:
        """For a subclass of `base`, objects stand for the parts that it decides, so its run is its own."""
        self._flags, name = dict(given), type(self).__name__
        if type(self) is base:
            return Request(given)
        for method, advice in _INSTEAD.items():
            if self._overrides(method, base):
                raise UsageError(f"{name} overrides `{method}`, which cannot be obeyed here. {advice}.")
        if given.get("method") is not None:
            raise UsageError(f"{name} is a training method already. Move its overrides into yours.")
        hooks = {"configure_optimizers": lambda method, model, steps: self._select_optimizer()}
        parts = {
            "method": type(name, (TrainingMethod,), hooks if self._overrides("_select_optimizer") else {})
        }
        for part, method in (("model", "_build_model"), ("loss", "_select_criterion")):
            if self._overrides(method):
                parts[part] = type(name, (nn.Module,), {"__module__": "builtins"})  # a name; never built
        request = Request({**given, **parts}, companions=given)  # it may read any flag
        request.unused.clear()
        return request

    def _built_parts(self) -> tuple[Forecaster, Objective]:
        """In this order, which decides the random numbers that each draws."""
        spec = self.request.model
        if self._overrides("_build_model"):
            spec = model_spec(self._build_model(), {}, set(RESERVED_FLAGS))
        try:
            self.model = build_forecaster(spec, self.config, self.shape, self.device)
        except UsageError as error:  # it may name a value that was not the given one
            error.args = (" ".join([str(error), *self.request.ignored_notice()]),)
            raise
        if self._overrides("_select_criterion"):
            return self.model, objective_class(self._select_criterion())(None).to(self.device)
        return self.model, self.request.loss(self.config.loss).to(self.device)

    def _overrides(self, name: str, base: type | None = None) -> bool:
        return getattr(type(self), name, None) is not getattr(base or UpstreamHooks, name, None)

    def _plain_run(self) -> tuple[Request, Config]:
        request, shape = Request(self._flags, companions=self._flags), self.shape
        return request, request.configure(
            self.table.benchmark, shape.seq_len, shape.pred_len, self.table.layout
        )
