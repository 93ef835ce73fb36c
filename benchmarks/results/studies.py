"""The studies' recipes: what each is about, and how much of it has been run."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.results.cells import Cell
from benchmarks.results.rows import ENSEMBLE, HORIZONS
from distdf.exp.sweeps.recipe import Recipe

STUDIES = Path(__file__).resolve().parents[2] / "scripts/studies"


def title_and_text(study: str) -> tuple[str, str]:
    lines = (STUDIES / f"{study}.yaml").read_text(encoding="utf-8").splitlines()
    title, *about = (line[2:] for line in lines if line.startswith("# "))
    return title, " ".join(about)


def progress(study: str, cells: Sequence[Cell]) -> tuple[int, int]:
    """Results stored and planned. A training that is scored at four horizons gives four."""
    planned = Recipe.read(STUDIES / f"{study}.yaml").runs({})
    done = sum(len(cell.mse) for cell in cells if cell.study == study)
    if study == "ensemble":  # the members and their mean are each scored at every horizon
        scored = {(flags["data"], model) for flags in planned for model in (flags["model"], ENSEMBLE)}
        return done, len(scored) * len(HORIZONS)
    return done, sum(1 + len(flags.get("test_horizons", ())) for flags in planned)
