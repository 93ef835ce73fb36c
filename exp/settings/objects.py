"""Models and losses that are given from Python as classes or objects, and not by name."""

import dataclasses
import inspect
import sys
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from torch import nn

from distdf._sources import is_shipped
from distdf.exp.errors import UsageError
from distdf.exp.methods.base import NoOptions
from distdf.exp.settings.flags import flags_of
from distdf.exp.settings.methods import checked_method, is_method
from distdf.exp.settings.upstream.checkout import NoCheckout
from distdf.exp.settings.upstream.model_file import Given, as_upstream_model
from distdf.losses import Objective, as_objective
from distdf.models import Forecaster, ModelSpec, Shape


def is_object(name: str) -> bool:
    """Whether a run's `model` or `loss` stands for something that was given from Python."""
    return name.startswith("<") and name.endswith(">")


def take_objects(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The flags with a name in each object's place, and the objects. Our own classes go by their names."""
    flags, objects = dict(given), {}
    if not isinstance(method := given.get("method") or "", str | Path):
        if not is_method(method):
            raise UsageError(f"`method` takes a name, a file or a TrainingMethod class, not {method!r}.")
        flags["method"] = f"<{_name_of(method)}>"
        objects["method"] = checked_method(method, _name_of(method))
    for part in ("model", "loss"):
        if not callable(thing := given.get(part)):
            continue
        is_class = inspect.isclass(thing)
        options = {} if is_class or not isinstance(thing, Objective) else vars(thing.options)
        file = getattr(sys.modules.get(thing.__module__), "__file__", None)
        is_ours = file and is_shipped(Path(file).resolve()) and not Path(file).name.startswith("_")
        _refuse_other_options(thing, given)
        if is_ours and (is_class or options):
            flags |= {name: "none" if value is None else value for name, value in options.items()}
            flags[part] = Path(str(file)).stem
            continue
        flags[part], objects[part] = f"<{_name_of(thing)}>", thing
        if isinstance(thing, Forecaster):
            lengths = {"seq_len": thing.shape.seq_len, "pred_len": thing.shape.pred_len}
            flags |= {name: length for name, length in lengths.items() if flags.get(name) is None}
    return flags, objects


def options_of(thing: Any) -> Any:
    """Those that an object was built with, if it has any. No flag or preset can change them."""
    options = thing.options if isinstance(thing, Forecaster | Objective) else None
    return options if dataclasses.is_dataclass(options) else None


def model_spec(model: Any, extra_flags: Mapping[str, Any], reserved: set[str]) -> ModelSpec:
    kind, name = model if inspect.isclass(model) else type(model), _name_of(model)
    if not issubclass(kind, nn.Module):
        raise UsageError(f"`model` takes a name, a file, or a torch.nn.Module or its class, not {model!r}.")
    if not issubclass(kind, Forecaster):
        return as_upstream_model(_builder(model, extra_flags), NoCheckout(Path(name)), extra_flags, reserved)
    if model is kind:
        return ModelSpec(name, _options_class(kind), kind, Path(name))

    def checked(options: Any, shape: Shape) -> Forecaster:
        sizes = [(own.seq_len, own.pred_len, own.channels) for own in (model.shape, shape)]
        if sizes[0] != sizes[1]:
            raise UsageError(f"{name} was built for {model.shape}, and this run has {shape}. Give its class.")
        return model

    return ModelSpec(name, type(options_of(model) or NoOptions()), _standing_for(model, checked), Path(name))


def objective_class(loss: Any) -> type[Objective]:
    if isinstance(loss, Objective):
        vars(loss).setdefault("name", _name_of(loss))
        return _standing_for(loss, lambda options: loss)
    if inspect.isclass(loss) and issubclass(loss, Objective):
        return type(loss.__name__, (loss,), {"name": _name_of(loss)})
    return as_objective(loss, _name_of(loss))


def _name_of(thing: Any) -> str:
    kind = thing if inspect.isclass(thing) or inspect.isroutine(thing) else type(thing)
    declared = vars(kind).get("name") if hasattr(kind, "__dict__") else None
    return declared if isinstance(declared, str) else kind.__name__.strip("<>")


def _refuse_other_options(thing: Any, given: Mapping[str, Any]) -> None:
    options = options_of(thing)
    for name, flag in flags_of(type(options)).items() if options else ():
        if given.get(name) is not None and flag.convert(given[name]) != getattr(options, name):
            raise UsageError(
                f"{_name_of(thing)} was built with {name}={getattr(options, name)!r}, which a flag cannot "
                "change. Build it anew, or give its class."
            )


def _standing_for(thing: Any, give: Callable[..., Any]) -> Any:
    """A class that declares what `thing`'s does, and whose every instance is what `give` returns."""
    members = {"name": _name_of(thing), "__new__": lambda cls, *arguments: give(*arguments)}
    return type(type(thing).__name__, (type(thing),), members)


def _options_class(model: type[Forecaster]) -> Any:
    """`Model.Options`, else the type of its first argument, else the `Options` beside it."""
    hints = [*typing.get_type_hints(model.__init__).values()][:1]
    beside = getattr(sys.modules.get(model.__module__), "Options", None)
    found = (
        own for own in (getattr(model, "Options", None), *hints, beside) if dataclasses.is_dataclass(own)
    )
    return next((own for own in found if own is not Shape), NoOptions)


def _builder(model: Any, flags: Mapping[str, Any]) -> Callable[[Any], nn.Module]:
    """A plain module's class is given upstream's `configs`, or those of them that its arguments name."""

    def build(configs: Any) -> nn.Module:
        if isinstance(model, nn.Module):
            return Given(model)
        configs.channels, arguments = configs.enc_in, {}
        for name, own in inspect.signature(model).parameters.items():
            if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY) and own.default is own.empty:
                arguments[name] = configs if name in ("configs", "config", "args") else getattr(configs, name)
            elif name in ("seq_len", "pred_len", "channels", "enc_in") or name in flags:
                arguments[name] = getattr(configs, name)
        return Given(model(**arguments))

    return build
