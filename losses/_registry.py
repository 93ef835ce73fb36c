"""Finds objectives: the files of this folder by name, and a user's file by path."""

import inspect
import os
import warnings
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from distdf._plug_ins import blaming, last_subclasses, load_file
from distdf._text import folded

from ._objective import Objective
from ._options import LossError, suggest

_FOLDER = Path(__file__).parent
_ALIASES = {"mse": "df"}
# Only the order of listings: a file that is not named here follows these.
_LISTED_FIRST = ("df", "mae", "huber", "distdf", "fredf", "time_o1", "koopman", "soft_dtw", "dilate")


def build_loss(name: str, **options: Any) -> Objective:
    """The objective of that name, or of that `.py` file, with options named as their flags."""
    objective = loss_class(name)
    valid = [field.name for field in fields(objective.Options)]
    for option in options:
        if option not in valid:
            raise LossError(f"{objective.name} has no option --{option}. {suggest(option, valid)}")
    return objective(objective.Options(**options))


def loss_names() -> list[str]:
    """The objectives in this folder. A broken file is left out, with a warning."""
    names = []
    for stem in _stems():
        try:
            names.append(_from_file(_FOLDER / f"{stem}.py").name)
        except LossError as error:
            warnings.warn(str(error), stacklevel=2)
    return names


def loss_class(name: str) -> type[Objective]:
    """Names ignore case, hyphens and underscores. One that ends in `.py` is the path of a file."""
    return _from_file(loss_file(name))


def loss_file(name: str) -> Path:
    """The file that `loss_class` takes it from."""
    if name.endswith(".py"):
        return Path(name).expanduser()
    key = _ALIASES.get(folded(name), folded(name))
    for stem in _stems():
        if folded(stem) == key:
            return _FOLDER / f"{stem}.py"
    working = []
    for stem in _stems():
        with suppress(LossError):
            working.append(_from_file(_FOLDER / f"{stem}.py").name)
            if folded(working[-1]) == key:
                return _FOLDER / f"{stem}.py"
    raise LossError(f"Unknown loss {name!r}. {suggest(name, [*working, 'MSE'])} Or give a .py file.")


def as_objective(plain: Any, name: str) -> type[Objective]:
    """An objective whose term is a module, its class, or a function of (forecast, label[, history])."""
    return _adapt(plain, Path(name))


def _stems() -> list[str]:
    names = os.listdir(_FOLDER)  # noqa: PTH208 (pathlib is slow, and a sweep asks thousands of times)
    found = [name[:-3] for name in names if name.endswith(".py") and name[0] not in "_."]
    return [stem for stem in _LISTED_FIRST if stem in found] + sorted(set(found) - set(_LISTED_FIRST))


def _from_file(path: Path) -> type[Objective]:
    if not path.is_file():
        raise LossError(f"The loss file {path} does not exist.")
    module = load_file(path := path.resolve(), __package__, LossError)
    # Not issubclass: the file may extend a copy of this package that its project carries.
    leaves = last_subclasses(module, lambda own: hasattr(own, "needs_fit"))
    if len(leaves) > 1:
        names = ", ".join(sorted(cls.__name__ for cls in leaves))
        raise LossError(f"{path} defines several objectives ({names}). Keep one in a file.")
    if not leaves:
        return _adapt(getattr(module, "Loss", None) or getattr(module, "loss", None), path)
    objective = leaves[0]
    if "name" not in vars(objective):
        objective.name = path.stem
    if not {"gamma", "loss_scale"} <= getattr(objective.Options, "__dataclass_fields__", {}).keys():
        raise LossError(f"In {path}, Options must be a dataclass that extends ObjectiveOptions.")
    if all(
        getattr(objective, step).__qualname__ == f"Objective.{step}" for step in ("term", "mix", "forward")
    ):
        raise LossError(f"In {path}, {objective.__name__} must define term(self, forecast, label, history).")
    return objective


def _adapt(plain: Any, path: Path) -> type[Objective]:
    """Make an objective of a module class or a function that takes (forecast, label[, history])."""
    if not callable(plain):
        raise LossError(
            f"{path} defines no loss. It needs a subclass of Objective, an nn.Module named Loss, or a "
            "function loss(forecast, label, history)."
        )

    declared = getattr(plain, "name", None)

    class PlainObjective(Objective):
        name = declared if isinstance(declared, str) else path.stem
        source = path.name
        capturable = getattr(plain, "capturable", False)
        couples_windows = True  # unknown, and this is the answer that is always right

        def __init__(self, options: Any = None) -> None:
            super().__init__(options)
            with blaming(path, LossError):
                self.function: Any = plain() if inspect.isclass(plain) else plain
            self.takes_history = _takes_history(self.function, path)

        def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
            return self.function(forecast, label, *([history] if self.takes_history else []))

    return PlainObjective


def _takes_history(function: Any, path: Path) -> bool:
    """A third parameter receives the history if it is required, or is called `history`."""
    signature = inspect.signature(function.forward if isinstance(function, nn.Module) else function)
    third = list(signature.parameters.values())[2:3]
    takes = any(
        one.name == "history" or (one.default is one.empty and one.kind is one.POSITIONAL_OR_KEYWORD)
        for one in third
    )
    try:
        signature.bind(*range(3 if takes else 2))
    except TypeError:
        raise LossError(f"The loss in {path} must take (forecast, label[, history]).") from None
    return takes
