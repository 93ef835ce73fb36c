"""Finding the training method that a run names."""

import dataclasses
import inspect
from collections.abc import Iterable
from pathlib import Path

from distdf._aliases import HOME
from distdf._plug_ins import last_subclasses, load_file
from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.methods.base import TrainingMethod
from distdf.exp.settings.flags import flags_in
from distdf.exp.settings.model_dir import loss_folders, model_file

OUR_METHODS = HOME / "exp" / "methods"


def method_files(model_dir: str | None = None) -> list[Path]:
    """Ours, then those in the user's `methods/`."""
    theirs = (file for folder in loss_folders(model_dir, "methods") for file in folder.glob("[!_.]*.py"))
    return [*sorted(OUR_METHODS.glob("[A-Z]*.py")), *sorted(theirs)]


def method_file(name: str, model_dir: str | None = None) -> Path:
    """A file of the user's wins over ours of the same name."""
    if name.endswith(".py"):
        if not (path := Path(name).expanduser().resolve()).is_file():
            raise UsageError(f"The method's file {path} does not exist.")
        return path
    files = method_files(model_dir)
    for folder in (*loss_folders(model_dir, "methods"), OUR_METHODS):
        if (file := model_file(name, folder)) in files:
            return Path(file)
    names = [file.stem for file in files]
    raise UsageError(
        f"Unknown method {name!r}.{suggestion(name, names)} There are {', '.join(names)}. "
        "Your own can lie in ./methods/, or be given as a .py file."
    )


def method_name(file: Path) -> str:
    """What leads to this very file."""
    return file.stem if file.parent == OUR_METHODS else str(file)


def load_method(file: Path) -> type[TrainingMethod]:
    module = load_file(file, "distdf.exp.methods", UsageError)
    leaves = last_subclasses(module, is_method)
    if len(leaves) != 1:
        raise UsageError(f"{file} must define one subclass of distdf.exp.TrainingMethod, not {len(leaves)}.")
    return checked_method(leaves[0], file.stem, getattr(module, "Options", None))


def method_flags(model_dir: str | None = None, more: Iterable[Path] = ()) -> set[str]:
    """Those of every method that can be found, and of `more`."""
    return flags_in(load_method, [*method_files(model_dir), *more])


def is_method(thing: object) -> bool:
    return inspect.isclass(thing) and issubclass(thing, TrainingMethod)


def checked_method(method: type[TrainingMethod], name: str, beside: object = None) -> type[TrainingMethod]:
    """With a name, and with the options that stand `beside` it. A misspelt hook would never be called."""
    hooks = [hook for hook, value in vars(TrainingMethod).items() if inspect.isfunction(value)]
    for own in vars(method).keys() - {*hooks}:
        if inspect.isfunction(vars(method)[own]) and own.startswith(
            ("on_", "configure_", "training_", "optimi")
        ):
            raise UsageError(f"{name}.{own} is no hook, and would never be called.{suggestion(own, hooks)}")
    members = {"name": vars(method).get("name", name)}
    if not inspect.signature(method).parameters:  # its __init__ takes nothing

        def start(self: TrainingMethod, options: object) -> None:
            self.options = options
            method.__init__(self)

        members["__init__"] = start
    if method.Options is TrainingMethod.Options and dataclasses.is_dataclass(beside):
        members["Options"] = beside
    if not dataclasses.is_dataclass(members.get("Options", method.Options)):
        raise UsageError(f"The Options of {name} must be a dataclass.")
    return type(method.__name__, (method,), members)
