"""Recipes: YAML files of common flags and a list of grids."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.sweeps.grid import (
    Flags,
    combinations,
    flags_named_in,
    grid_of_arguments,
    grid_of_section,
    narrow,
)

_SECTIONS = ("flags", "grids", "quick")
_QUICK = {"train_epochs": 1, "max_steps": 3, "eval_stride": 97, "des": "quick"}


@dataclass(frozen=True)
class Recipe:
    flags: Flags = field(default_factory=dict)
    grids: list[Flags] = field(default_factory=lambda: [{}])
    quick: Flags = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Recipe":
        try:
            # The base loader leaves every value as text, to be read as it would be on the command line.
            content = yaml.load(path.read_bytes(), _UniqueKeyLoader)
        except yaml.YAMLError as error:
            raise UsageError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
        if not isinstance(content, dict):
            raise UsageError(f"{path} is not a recipe: it needs `flags:`, `grids:` or both.")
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

    def runs(self, given: Flags, quick: bool = False) -> list[Flags]:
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
        grids = narrow(grids, changes)
        if not grids:
            raise UsageError("No run of the recipe has these flags together. See its runs with --dry_run.")
        if quick and "pred_len" not in given:
            grids = [
                grid | {"pred_len": grid["pred_len"][:1]} if "pred_len" in grid else grid for grid in grids
            ]
        runs = [flags for grid in grids for flags in combinations(grid)]
        return [_set_apart(flags) for flags in runs] if quick else runs


class _UniqueKeyLoader(yaml.BaseLoader):
    """PyYAML would keep the last of two equal keys, and silently drop runs."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        keys = [key.value for key, _ in node.value]
        for key in mapping:
            if keys.count(key) > 1:
                raise yaml.MarkedYAMLError(problem=f"{key} is given twice", problem_mark=node.start_mark)
        return mapping


def _section(section: Any, path: Path) -> Flags:
    if not isinstance(section, dict):
        raise UsageError(f"In {path}, expected flags as `name: value`, not {section!r}.")
    for name, value in section.items():
        if value == "" or isinstance(value, dict):
            raise UsageError(f"In {path}, {name} needs a value or a list of values, not {value!r}.")
    return {name.removeprefix("--"): value for name, value in section.items()}


def _set_apart(flags: Flags) -> Flags:
    return flags | {name: str(Path(flags.get(name, name), "quick")) for name in ("results", "checkpoints")}
