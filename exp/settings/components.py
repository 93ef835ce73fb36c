"""Finding the model that a run names, and telling which code it is."""

import contextlib
import hashlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distdf.exp.errors import UsageError, suggestion
from distdf.exp.settings.config import COMMON_SECTIONS
from distdf.exp.settings.flags import flags_of
from distdf.exp.settings.missing_packages import install_hint
from distdf.exp.settings.model_dir import VARIABLE, folded, model_file, model_files, model_folder
from distdf.exp.settings.upstream.commands import RUNNER_FLAGS
from distdf.exp.settings.upstream.model_file import UpstreamModel, is_upstream_file, load_upstream_model
from distdf.losses import LossError, loss_class, loss_names
from distdf.models import Forecaster, ModelError, ModelSpec, load_model, model_names

_ZOO = Path(__file__).resolve().parents[2] / "models"
COMMON_FLAGS = frozenset(name for section in COMMON_SECTIONS.values() for name in flags_of(section))


def find_model(name: str, extra_flags: Mapping[str, Any], model_dir: str | None = None) -> ModelSpec:
    """A model of the zoo or of the user's folder, or a file in either style.

    Only an upstream file takes `extra_flags` as options.
    """
    name = locate_model(name, model_dir)
    file = name if name.endswith(".py") else str(_ZOO / f"{name}.py")
    if is_upstream_file(file):
        return load_upstream_model(file, extra_flags, {*COMMON_FLAGS, *RUNNER_FLAGS})
    try:
        return load_model(name)
    except ModelError as error:
        if hint := install_hint(error.__cause__):
            raise ModelError(f"{error}{hint}") from error.__cause__
        raise


def locate_model(name: str, model_dir: str | None = None) -> str:
    """The zoo's spelling of `name`, or else the whole path of its file."""
    if name.endswith(".py"):
        return str(Path(name).expanduser().resolve())
    if ours := model_file(name, _ZOO):
        return ours.stem
    zoo, folder = model_names(), model_folder(model_dir)
    if folded(name) in map(folded, zoo):
        return name
    if file := model_file(name, folder):
        return str(file.resolve())
    theirs = [file.stem for file in model_files(folder) if folded(file.stem) not in map(folded, zoo)]
    elsewhere = (
        f"{folder} adds {', '.join(theirs) or 'none'}."
        if folder
        else f"For a model of your own checkout, give --model_dir DIR or set ${VARIABLE}."
    )
    raise ModelError(
        f"Unknown model {name!r}.{suggestion(name, [*zoo, *theirs])} The zoo has {', '.join(zoo)}. "
        f"{elsewhere} --model also takes the path of a .py file."
    )


def declares(model: type[Forecaster], name: str) -> bool:
    """Whether it has its own form of one of `Forecaster`'s methods."""
    return inspect.getattr_static(model, name) is not inspect.getattr_static(Forecaster, name)


def component_flags() -> set[str]:
    """Every flag of the zoo and of the objectives. Imports them all."""
    flags: set[str] = set()
    for names, find in ((model_names(), load_model), (loss_names(), loss_class)):
        for name in names:
            with contextlib.suppress(ModelError, LossError, UsageError):  # a broken file breaks nothing else
                flags.update(flags_of(find(name).Options))
    return flags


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
