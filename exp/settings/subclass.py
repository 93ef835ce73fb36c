"""A subclass of the experiment, written as for Time-Series-Library. Its overrides stand in as objects."""

from collections.abc import Mapping
from typing import Any

from torch import nn

from distdf.exp.errors import UsageError
from distdf.exp.methods.base import TrainingMethod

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


def overrides(experiment: object, base: type, name: str) -> bool:
    return getattr(type(experiment), name, None) is not getattr(base, name, None)


def with_stand_ins(experiment: Any, base: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The flags with an object for each part that the subclass decides, so that its run is its own."""
    name = type(experiment).__name__
    for method, advice in _INSTEAD.items():
        if overrides(experiment, base, method):
            raise UsageError(f"{name} overrides `{method}`, which cannot be obeyed here. {advice}.")
    if given.get("method") is not None:
        raise UsageError(f"{name} is a training method already. Move its overrides into the one you give.")
    hooks = {}
    if overrides(experiment, base, "_select_optimizer"):
        hooks["configure_optimizers"] = lambda method, model, steps: experiment._select_optimizer()
    flags = {**given, "method": type(name, (TrainingMethod,), hooks)}
    for part, method in (("model", "_build_model"), ("loss", "_select_criterion")):
        if overrides(experiment, base, method):
            flags[part] = type(name, (nn.Module,), {"__module__": "builtins"})  # a name; it is never built
    return flags
