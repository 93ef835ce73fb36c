"""Find a model by its name or its file, and build it."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distdf._plug_ins import load_file
from distdf._text import folded, suggestion

if TYPE_CHECKING:
    from ._base import Forecaster, Shape

FOLDER = Path(__file__).resolve().parent


class ModelError(ValueError):
    """A model cannot be found or loaded, or has no such option."""


@dataclasses.dataclass(frozen=True)
class ModelSpec:
    """A loaded model file."""

    name: str
    Options: type[Any]
    Model: "type[Forecaster]"
    path: Path


def model_names() -> list[str]:
    """The zoo, read from the folder's file names."""
    stems = (path.stem for path in FOLDER.glob("*.py") if not path.name.startswith(("_", ".")))
    return sorted(stems, key=str.lower)


def load_model(name: str) -> ModelSpec:
    """Load a model of the zoo (case and hyphens are ignored), or the file `name` if it ends in `.py`."""
    from ._base import Forecaster

    module = load_file(path := _locate(name), __package__, ModelError)
    options, model = getattr(module, "Options", None), getattr(module, "Model", None)
    if not (isinstance(model, type) and issubclass(model, Forecaster)):
        raise ModelError(f"{path} must define `Model`, a subclass of Forecaster. See docs/add-a-model.md.")
    if not (isinstance(options, type) and dataclasses.is_dataclass(options)):
        raise ModelError(f"{path} must define `Options`, a frozen dataclass. See docs/add-a-model.md.")
    declared = vars(model).get("name")
    return ModelSpec(declared if isinstance(declared, str) else path.stem, options, model, path)


def build_model(name: str, shape: "Shape", **options: Any) -> "Forecaster":
    """A freshly initialised model. Options have their flags' names."""
    spec = load_model(name)
    known = [field.name for field in dataclasses.fields(spec.Options)]
    for option in options:
        if option not in known:
            flags = ", ".join(f"--{flag}" for flag in known) or "none"
            hint = suggestion(option, known, prefix="--")
            raise ModelError(f"{spec.name} has no option --{option}.{hint} Its options: {flags}.")
    return spec.Model(spec.Options(**options), shape)


def _locate(name: str) -> Path:
    if name.endswith(".py"):
        path = Path(name).expanduser().resolve()
        if not path.is_file():
            raise ModelError(f"There is no model file {path}. Check the path given to --model.")
        return path
    names = model_names()
    matches = [name] if name in names else [known for known in names if folded(known) == folded(name)]
    if not matches:
        raise ModelError(
            f"Unknown model {name!r}.{suggestion(name, names)} "
            f"Choose one of {', '.join(names)}, or give the path of a .py file."
        )
    return FOLDER / f"{matches[0]}.py"
