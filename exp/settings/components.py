"""Finding the model and the objective that a run names."""

import contextlib
import inspect
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from distdf._sources import digest_of
from distdf._text import folded, suggestion
from distdf.exp.errors import UsageError
from distdf.exp.settings.config import COMMON_SECTIONS
from distdf.exp.settings.flags import flags_in, flags_of
from distdf.exp.settings.model_dir import (
    VARIABLE,
    declared_name,
    loss_files,
    loss_folders,
    model_file,
    model_files,
    model_folder,
)
from distdf.exp.settings.upstream.checkout import Checkout
from distdf.exp.settings.upstream.commands import RUNNER_FLAGS
from distdf.exp.settings.upstream.model_file import is_upstream_file, load_upstream_model
from distdf.exp.settings.upstream.syntax import flags_read_in
from distdf.losses import LossError, Objective, loss_class, loss_file, loss_names
from distdf.models import Forecaster, ModelError, ModelSpec, load_model, model_names

_ZOO = Path(__file__).resolve().parents[2] / "models"
_UNEDITED = Path(__file__).with_name("upstream") / "unedited.txt"
COMMON_FLAGS = frozenset(name for section in COMMON_SECTIONS.values() for name in flags_of(section))
RESERVED_FLAGS = COMMON_FLAGS | RUNNER_FLAGS  # which an upstream model does not take for its own


def find_model(name: str, extra_flags: Mapping[str, Any], model_dir: str | None = None) -> ModelSpec:
    """A model of the zoo or of the user's folder, or a file in either style.

    Only an upstream file takes `extra_flags` as options.
    """
    name = locate_model(name, model_dir)
    file = name if name.endswith(".py") else str(_ZOO / f"{name}.py")
    if is_upstream_file(file):
        return load_upstream_model(file, extra_flags, set(RESERVED_FLAGS), usable_folder(model_dir))
    return load_model(name)


def locate_model(name: str, model_dir: str | None = None) -> str:
    """The whole path of the user's file of that name, or else the zoo's spelling.

    The zoo stands in for a file of Time-Series-Library that nobody has edited.
    """
    if name.endswith(".py"):
        return str(Path(name).expanduser().resolve())
    if ours := model_file(name, _ZOO):
        own = model_file(name, folder := usable_folder(model_dir))
        if own and own in model_files(folder) and code_digest(own) not in _UNEDITED.read_text("utf-8"):
            return str(own.resolve())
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


def code_digest(file: Path) -> str:
    """Of a model file and all that it imports from its checkout, whatever the line ends."""
    contents = (own.read_bytes().replace(b"\r", b"") for own in Checkout(file.resolve()).imported_files())
    return digest_of(sorted(contents))


def usable_folder(model_dir: str | None) -> Path | None:
    """A stale variable must not stop a run that does not need it. A wrong flag does."""
    with contextlib.suppress(*([] if model_dir else [UsageError])):
        return model_folder(model_dir)
    return None


def find_loss(name: str, model_dir: str | None = None) -> type[Objective]:
    """An objective of ours or of the user's `losses/`, or a file."""
    return loss_class(locate_loss(name, model_dir))


def locate_loss(name: str, model_dir: str | None = None) -> str:
    """The whole path of the user's file of that name, or else `name`, which is one of ours."""
    if name.endswith(".py"):
        return str(Path(name).expanduser().resolve())
    folders = loss_folders(model_dir)
    own = loss_files(one for one in folders if not (one / "_objective.py").exists())  # not a copy of ours
    if file := next((file for file in own if file == model_file(name, file.parent)), None):
        return str(file.resolve())
    try:
        loss_file(name)
    except LossError as error:
        if file := next(filter(None, (model_file(name, folder) for folder in folders)), None):
            return str(file.resolve())
        theirs = [declared_name(file) for file in loss_files(folders)]
        added = f"Your losses/ adds {', '.join(theirs)}.{suggestion(name, theirs)}"
        raise LossError(f"{error} {added if theirs else 'Your own can also lie in ./losses/.'}") from None
    return name


def declares(model: type[Forecaster], name: str) -> bool:
    """Whether it has its own form of one of `Forecaster`'s methods."""
    return inspect.getattr_static(model, name) is not inspect.getattr_static(Forecaster, name)


def component_flags() -> set[str]:
    """Every flag of the zoo and of the objectives. Imports them all."""
    return flags_in(load_model, model_names()) | flags_in(loss_class, loss_names())


def own_flags(models: Iterable[Path], losses: Iterable[Path]) -> set[str]:
    """Every flag of these files of the user's. An upstream model is read, and not imported."""
    upstream = {file: is_upstream_file(str(file)) for file in models}
    read = (flags_read_in(file.read_text("utf-8", errors="replace")) for file in upstream if upstream[file])
    ours = flags_in(load_model, [str(file) for file in upstream if not upstream[file]])
    return ours.union(flags_in(loss_class, map(str, losses)), *read)
