"""The studies' recipes: what each is about, and how much of it has been run."""

import functools
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.results.cells import Cell
from benchmarks.results.rows import ENSEMBLE, HORIZONS
from distdf.exp.settings.flags import flags_of, read_flags, spell_flags
from distdf.exp.settings.options import OutputOptions, RuntimeOptions
from distdf.exp.sweeps.recipe import Recipe

STUDIES = Path(__file__).resolve().parents[2] / "scripts/studies"
# What scripts/reproduce.sh tunes in each study.
SEARCHED = {
    **dict.fromkeys(["tuned", "question", "objectives"], "gamma"),
    **dict.fromkeys(["control", "rivals", "pulse"], "learning_rate"),
    "dual": "distdf_weight",
}
# Where and how a run executes. The page marks --use_amp.
_NEUTRAL = {*flags_of(RuntimeOptions), *flags_of(OutputOptions), "dataset_dir", "model_dir", "use_amp"}


def title_and_text(study: str) -> tuple[str, str]:
    lines = (STUDIES / f"{study}.yaml").read_text(encoding="utf-8").splitlines()
    title, *about = (line[2:] for line in lines if line.startswith("# "))
    return title, " ".join(about)


def progress(study: str, cells: Sequence[Cell]) -> tuple[int, int]:
    """Results stored and planned. A training that is scored at four horizons gives four."""
    planned = _runs(study)
    done = sum(len(cell.mse) for cell in cells if cell.study == study)
    if study == "ensemble":  # the members and their mean are each scored at every horizon
        scored = {(flags["data"], model) for flags in planned for model in (flags["model"], ENSEMBLE)}
        return done, len(scored) * len(HORIZONS)
    return done, sum(1 + len(flags.get("test_horizons", ())) for flags in planned)


def departures(study: str, command: str) -> list[str]:
    """The flags in which a run's command differs from the nearest run of the study's recipe."""
    given = _settings(study, read_flags(shlex.split(command)[2:]))
    differing = (sorted({name for name, _ in given ^ planned}) for planned in _planned(study))
    return min(differing, key=len)


@functools.cache
def _planned(study: str) -> list[set[tuple[str, str]]]:
    return [_settings(study, read_flags(spell_flags(flags))) for flags in _runs(study)]


def _runs(study: str) -> list[dict[str, Any]]:
    recipe = Recipe.read(STUDIES / f"{study}.yaml")
    if study == "pulse":  # planning would load its model, from a repository that may not be here
        return [recipe.flags | grid for grid in recipe.grids]
    return recipe.runs({})


def _settings(study: str, flags: dict[str, Any]) -> set[tuple[str, str]]:
    free = {*_NEUTRAL, SEARCHED.get(study)}
    return {(name, str(value)) for name, value in ({"loss": "DF"} | flags).items() if name not in free}
