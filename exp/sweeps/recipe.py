"""Recipes: YAML files of common flags and a list of grids."""

import itertools
import math
import reprlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from distdf._text import suggestion
from distdf.data_provider import DataOptions
from distdf.exp.errors import UsageError
from distdf.exp.sweeps.grid import (
    Flags,
    Grid,
    combinations,
    flags_named_in,
    grid_of_arguments,
    grid_of_section,
    narrow,
    plain,
    require_few_runs,
)

_SECTIONS = ("flags", "grids", "quick")
_QUICK = {"train_epochs": 1, "max_steps": 3, "eval_stride": 97, "des": "quick"}
_FILE_FLAGS = ("data_path", "root_path")
_MOST_BYTES, _MOST_VALUES = 100_000, 100_000
_DEEPEST = 5  # grids, a grid, a flag's axis, a list on it, a value


@dataclass(frozen=True)
class Recipe:
    flags: Flags = field(default_factory=dict)
    grids: list[Flags] = field(default_factory=lambda: [{}])
    quick: Flags = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Recipe":
        content = _content(path)
        if not isinstance(content, dict):
            raise UsageError(f"{path} is not a recipe: it needs `flags:`, `grids:` or both.")
        if "runs" in content:
            raise UsageError(f"{path} is no manifest that this release can read. Give one as it was written.")
        for key in content.keys() - set(_SECTIONS):
            raise UsageError(
                f"{path} has an unknown section {key!r}.{suggestion(key, _SECTIONS)} "
                "Flags go under `flags:`, or in an item of `grids:`."
            )
        grids = content.get("grids") or [{}]
        if not isinstance(grids, list):
            raise UsageError(f"In {path}, `grids:` must be a list. Start each grid with a hyphen.")
        flags, quick = (_section(content.get(name) or {}, path) for name in ("flags", "quick"))
        return cls(flags, [_section(grid, path) for grid in grids], quick)

    def runs(self, given: Flags, quick: bool = False, folds: int | None = None) -> list[Flags]:
        """Each run's flags, once the command line's `given` flags have narrowed or overridden the recipe."""
        known = flags_named_in(self.flags, *self.grids, self.quick, given)
        changes = grid_of_arguments(given, known)
        grids = [grid_of_section(self.flags | grid, known) for grid in self.grids]
        if quick:
            changes = grid_of_section(_QUICK | self.quick, known) | changes
        if "data_path" in given and "data" not in given:
            # The file would otherwise pass for the recipe's benchmark.
            for grid in (*grids, changes):
                grid.pop("data", None)
        elif "data" in changes and "data_path" not in changes:
            grids = _on_named_sets(grids, changes)
        if folds:
            changes["fold"] = [f"{number}/{folds}" for number in range(1, folds + 1)]
        grids = narrow(grids, changes)
        if not grids:
            raise UsageError("No run of the recipe has these flags together. See its runs with --dry_run.")
        if quick and "pred_len" not in given:
            grids = [
                grid | {"pred_len": grid["pred_len"][:1]} if "pred_len" in grid else grid for grid in grids
            ]
        require_few_runs(sum(math.prod(map(len, grid.values())) for grid in grids))
        runs = [flags for grid in grids for flags in combinations(grid)]
        return [_set_apart(flags) for flags in runs] if quick else runs


def _on_named_sets(grids: list[Grid], changes: Grid) -> list[Grid]:
    """The grids for the sets that `--data` names.

    A grid on another file is left out, unless all are. One at its sets' usual horizons takes the new set's.
    """
    folder = ((grids[0] | changes).get("dataset_dir") or [None])[0]

    def horizons(name: Any) -> list[float]:
        entry = DataOptions(str(name), dataset_dir=folder).entry
        return list(entry.horizons) if entry else []

    def names(*own: Grid) -> set[float | str]:
        return {plain("data", name) for grid in own for name in grid.get("data", [None])}

    def moved(grid: Grid, name: Any) -> Grid:
        lengths = [plain("pred_len", length) for length in grid.get("pred_len", [])]
        is_usual = lengths and all(horizons(own) == lengths for own in grid.get("data", [name]))
        grid = grid | {"data": [name]}
        return grid | {"pred_len": horizons(name)} if is_usual and horizons(name) else grid

    if names(changes) <= {"custom", "PEMS"}:  # these only say how a file is read
        return grids
    kept = [grid for grid in grids if "data_path" not in grid or names(grid) == names(changes)]
    kept = kept or [{name: grid[name] for name in grid if name not in _FILE_FLAGS} for grid in grids]
    if "pred_len" in changes or names(changes) <= names(*kept):
        return kept
    return [moved(grid, name) for grid in kept for name in changes["data"]]


def _content(path: Path) -> Any:
    """The file's values as text, to be read as they would be on the command line."""
    with path.open("rb") as file:
        text = file.read(_MOST_BYTES + 1)
    too_large = UsageError(
        f"{path} is too large for a recipe, which may have {_MOST_BYTES // 1000} kB, {_MOST_VALUES:,} values "
        "with its aliases written out, and nothing deeper than a list of lists. Split or flatten it."
    )
    if len(text) > _MOST_BYTES:
        raise too_large
    try:
        content = yaml.load(text, _UniqueKeyLoader)
    except RecursionError:
        raise too_large from None
    except yaml.YAMLError as error:
        raise UsageError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    level = [content]
    for _ in range(_DEEPEST + 1):
        nested = (own.values() if isinstance(own, dict) else own for own in level if not isinstance(own, str))
        level = list(itertools.islice(itertools.chain.from_iterable(filter(None, nested)), _MOST_VALUES + 1))
        if len(level) > _MOST_VALUES:
            break
    if level:
        raise too_large
    return content


class _UniqueKeyLoader(yaml.BaseLoader):
    """PyYAML would keep the last of two equal keys, and silently drop runs. This also merges `<<`."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        for key, count in Counter(key.value for key, _ in node.value).items():
            if count > 1:
                raise yaml.MarkedYAMLError(problem=f"{key} is given twice", problem_mark=node.start_mark)
        merged = mapping.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise yaml.MarkedYAMLError(problem="<< merges mappings only", problem_mark=node.start_mark)
            mapping = other | mapping
        return mapping


def _section(section: Any, path: Path) -> Flags:
    if not isinstance(section, dict):
        raise UsageError(f"In {path}, expected flags as `name: value`, not {reprlib.repr(section)}.")
    for name, value in section.items():
        if value == "" or isinstance(value, dict):
            raise UsageError(
                f"In {path}, {name} needs a value or a list of values, not {reprlib.repr(value)}."
            )
    return {name.removeprefix("--"): value for name, value in section.items()}


def _set_apart(flags: Flags) -> Flags:
    return flags | {name: str(Path(flags.get(name, name), "quick")) for name in ("results", "checkpoints")}
