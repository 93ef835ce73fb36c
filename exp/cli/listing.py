"""`run.py list`: the models, objectives and data sets."""

import warnings
from collections.abc import Iterator, Sequence

from tabulate import tabulate

from distdf._text import folded
from distdf.data_provider import DataOptions, data_sets
from distdf.exp.errors import UsageError
from distdf.exp.settings.flags import Parser
from distdf.exp.settings.model_dir import (
    NOWHERE,
    declared_name,
    loss_files,
    loss_folders,
    model_files,
    model_folder,
)
from distdf.exp.settings.options import TaskOptions
from distdf.models import ModelError, model_names

Row = Sequence[str]
_KINDS = ("models", "objectives", "data")


def main(arguments: list[str]) -> int:
    parser = Parser(prog="run.py list", description="Show the models, objectives and data sets.")
    parser.add_argument("what", nargs="?", choices=_KINDS, help="only this table")
    parser.add_options("flags", TaskOptions, only=["model_dir"])
    parser.add_options("data", DataOptions, only=["dataset_dir"])
    given = parser.read(arguments)
    wanted, folder = [given["what"]] if given["what"] else _KINDS, given.get("model_dir")
    tables = []
    if "models" in wanted:
        tables += [_models(), _own_models(folder)]
    if "objectives" in wanted:
        tables += [_objectives(), _own_objectives(folder)]
    if "data" in wanted:
        tables += [_data_sets(given.get("dataset_dir"))]
    shown = [rows for rows in map(list, tables) if len(rows) > 1]  # more than a header
    if given["what"] is None:
        from distdf.exp.settings.methods import method_files

        files = method_files(given.get("model_dir"))
        shown.insert(-1, [("Training method", "File"), *((declared_name(file), str(file)) for file in files)])
    print("\n\n".join(tabulate(rows, tablefmt="plain", disable_numparse=True) for rows in shown))
    return 0


def _models() -> Iterator[Row]:
    from distdf.exp.settings.components import find_model

    yield "Model", "Mixes channels", "Uses marks", "Covariates", "Pretrained", "Source"
    for name in model_names():
        try:
            model = find_model(name, {}, NOWHERE).Model
        except (ModelError, UsageError) as error:
            yield name, "", "", "", "", f"BROKEN. {error}"
        else:
            abilities = model.mixes_channels, model.uses_marks, model.uses_known, model.is_pretrained
            yield name, *map(_yes, abilities), model.source


def _own_models(folder: str | None) -> Iterator[Row]:
    """They are not imported: that may be slow, or need packages that the user has no other use for."""
    zoo = set(map(folded, model_names()))
    yield "Your model", "File", ""
    for file in model_files(model_folder(folder)):
        remark = "in place of the zoo's, unless it is upstream's own" if folded(file.stem) in zoo else ""
        yield file.stem, str(file), remark


def _own_objectives(folder: str | None) -> Iterator[Row]:
    yield "Your objective", "File"
    for file in loss_files(loss_folders(folder)):
        yield declared_name(file), str(file)


def _objectives() -> Iterator[Row]:
    from distdf.losses import loss_class, loss_names

    yield "Objective", "Default gamma", "Fitted", "Source"
    with warnings.catch_warnings(record=True) as broken:
        names = loss_names()
    for loss in map(loss_class, names):
        gamma = loss.Options().gamma
        yield loss.name, "balanced" if gamma is None else f"{gamma:g}", _yes(loss.needs_fit), loss.source
    for warning in broken:
        yield "", "", "", f"BROKEN. {warning.message}"


def _data_sets(folder: str | None) -> Iterator[Row]:
    yield "Data set", "Rows", "Channels", "Step", "Path under dataset/", "Source"
    for entry in data_sets(folder).values():
        size = (f"{entry.rows:,}", str(entry.channels)) if entry.rows else ("", "")  # a user's is not read
        yield entry.name, *size, entry.step, entry.path, entry.credit
    yield "demo", "", "", "h", "", "generated from a fixed seed; needs no file"
    yield "custom", "", "", "", "", "your own file, with --data_path"


def _yes(ability: bool) -> str:
    return "yes" if ability else "no"
