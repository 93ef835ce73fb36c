"""Grids: each flag with the values that it takes in turn."""

import contextlib
import itertools
import os
import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from distdf.data_provider import DataError, DataOptions
from distdf.exp.errors import UsageError
from distdf.exp.settings.components import find_loss, find_model
from distdf.exp.settings.config import COMMON_SECTIONS
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import Flag, flags_of
from distdf.exp.settings.options import TaskOptions
from distdf.exp.sweeps.options import MOST_RUNS
from distdf.losses import LossError

Flags = dict[str, Any]
Grid = dict[str, list[Any]]

_PLACES = ("results", "checkpoints", "root_path", "dataset_dir", "log_path", "model_dir")
_COMMA = re.compile(r"(?<!\\),")


def flags_named_in(*sections: Mapping[str, Any]) -> dict[str, Flag]:
    """The flags of every run, and those of the models and objectives that any of `sections` names."""

    def named(flag: str) -> list[str]:
        return [str(name) for own in sections if own.get(flag) for name in _alternatives(flag, own[flag])]

    folder = (named("model_dir") or [""])[-1]
    classes = [*COMMON_SECTIONS.values(), D3UOptions]
    classes += [find_model(name, {}, folder).Options for name in named("model") or [TaskOptions.model]]
    for name in named("loss"):
        with contextlib.suppress(LossError):  # it may be upstream's spelling; `Request` decides
            classes.append(find_loss(name, folder).Options)
    return {name: flag for options in reversed(classes) for name, flag in flags_of(options).items()}


def grid_of_arguments(given: Mapping[str, Any], known: Mapping[str, Flag]) -> Grid:
    """Command-line flags as a grid. Commas separate values, except in folders and lists."""
    grid = {}
    for name, value in given.items():
        takes_list = known[name].many or known[name].joins if name in known else _is_spaced_list(value)
        grid[name] = [value] if takes_list or name in _PLACES else _alternatives(name, value)
    return grid


def grid_of_section(section: Mapping[str, Any], known: Mapping[str, Flag]) -> Grid:
    """A recipe's flags as a grid. A list is an axis; a flag that takes a list needs a list of lists."""
    grid = {}
    for name, value in section.items():
        is_axis = isinstance(value, list)
        items = value if is_axis else []
        takes_list = name not in known or known[name].many or known[name].joins
        inner = [
            part for item in items for part in (item if takes_list and isinstance(item, list) else [item])
        ]
        if any(isinstance(part, list | dict) for part in inner):
            raise UsageError(f"{name} takes a value or a list of values, not {reprlib.repr(value)}.")
        if is_axis and name in known and known[name].many:
            is_axis = any(isinstance(item, list) for item in value)
        elif value == []:
            raise UsageError(f"{name} is an empty list. Give it a value, or leave it out.")
        grid[name] = value if is_axis else [value]
    return grid


def require_few_runs(count: int) -> None:
    if count > MOST_RUNS:
        raise UsageError(
            f"These flags give {count:,} runs, and a sweep takes {MOST_RUNS:,}. Narrow or split it."
        )


def combinations(grid: Grid) -> list[Flags]:
    """Every run of a grid, the last flag changing fastest."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def narrow(grids: Sequence[Grid], changes: Grid) -> list[Grid]:
    """Apply `changes`: values that all lie on an axis of `grids` select from it, and others replace it."""
    narrowed = [dict(grid) for grid in grids]
    for name, values in changes.items():
        offered = {plain(name, value) for grid in grids for value in grid.get(name, [])}
        wanted = {plain(name, value) for value in values}
        selects = len(offered) > 1 and wanted <= offered
        for grid in narrowed:
            if not selects:
                grid[name] = values
            elif name in grid:
                grid[name] = [value for value in grid[name] if plain(name, value) in wanted]
    return [grid for grid in narrowed if all(grid.values())]


def _alternatives(name: str, value: Any) -> list[Any]:
    values = []
    for word in value if isinstance(value, list) else [value]:
        # Path.exists raises on a list of values longer than a file name can be.
        if not isinstance(word, str) or "," not in word or os.path.exists(word):  # noqa: PTH110
            values.append(word)
        else:
            values += [part.strip().replace("\\,", ",") for part in _COMMA.split(word) if part.strip()]
    if not values:
        raise UsageError(f"--{name} needs a value.")
    return values


def _is_spaced_list(value: Any) -> bool:
    return isinstance(value, list) and not any("," in word for word in value)


def plain(name: str, value: Any) -> float | str:
    """One spelling for equal values: 0.10 and 0.1, Soft-DTW and softdtw, ECL and electricity."""
    if name == "data":
        with contextlib.suppress(DataError):  # `Request` will refuse it
            value = DataOptions(data=str(value)).data
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value).lower().replace("-", "") if name in ("model", "loss") else str(value)
