"""Add a study's finished runs to docs/results.csv, and write docs/results.md from that file.

python -m benchmarks.results.page [STUDY RESULTS_OR_MANIFEST...]
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, stdev

from benchmarks.results.cells import Cell, averages_of, cells_of, spell_difference
from benchmarks.results.contest import contenders_of, contest_table, verdict
from benchmarks.results.ensembles import ensemble_and_task, score_ensembles
from benchmarks.results.findings import bures_against_bound, distance_from_paper, where_distdf_helps
from benchmarks.results.rows import (
    ORDER,
    Row,
    comparable_runs,
    merge_rows,
    read_rows,
    row_of,
    setting_and_seed,
)
from distdf.exp.errors import UsageError
from distdf.exp.failures import explain
from distdf.exp.reports import markdown_table
from distdf.exp.store.storage import write_text
from distdf.exp.sweeps.recipe import Recipe

ROOT = Path(__file__).resolve().parents[2]
RUNS, ENSEMBLES = ROOT / "docs/results.csv", ROOT / "docs/ensembles.csv"
PAGE, STUDIES = ROOT / "docs/results.md", ROOT / "scripts/studies"


def stored_rows() -> list[Row]:
    return read_rows(RUNS)


def add_runs(study: str, sources: Sequence[str]) -> None:
    """A run replaces the row of the same setting and seed. Trial runs and other data stay out."""
    if study not in ORDER:
        raise UsageError(f"{study!r} is not a study. Name one of these first: {', '.join(ORDER)}.")
    runs = comparable_runs(sources)
    merge_rows(RUNS, [row_of(run, study) for run in runs], setting_and_seed)
    if study == "beyond":
        ensembles = list(score_ensembles(Recipe.read(STUDIES / "beyond.yaml"), runs))
        merge_rows(ENSEMBLES, ensembles, ensemble_and_task)


def study_section(study: str, cells: Sequence[Cell]) -> str:
    own = [cell for cell in cells if cell.study == study]
    if not own:
        return _introduction(study, cells)
    own += averages_of(own)
    own.sort(key=lambda cell: (cell.model.lower(), cell.dataset))
    header = ["Model", "Data", "T", "Objective", "γ", "Seeds", "AMP", "MSE", "MAE", "MSE minus DF's"]
    header += ["Paper's MSE", "Ours minus it"]
    rows = [
        [cell.model, cell.dataset, cell.pred_len, cell.loss, cell.gamma, str(len(cell.mse))]
        + ["yes" if cell.used_amp else ""]
        + [_spread(cell.mse), _spread(cell.mae), spell_difference(cell.against(own))]
        + ([f"{cell.paper_mse:.3f}", f"{cell.above_paper:+.4f}"] if cell.paper_mse else ["", ""])
        for cell in own
    ]
    filled = [place for place in range(len(header)) if any(row[place] for row in rows)]
    table = markdown_table(
        [header[place] for place in filled], [[row[place] for place in filled] for row in rows], 4
    )
    return f"{_introduction(study, cells)}\n{table}\n"


def findings(cells: Sequence[Cell]) -> str:
    return (
        (Path(__file__).with_name("findings.md"))
        .read_text()
        .format(
            distdf=where_distdf_helps(cells),
            bures=bures_against_bound(cells),
            paper=distance_from_paper(cells),
        )
    )


def page(rows: Sequence[Row], ensembles: Sequence[Row] = ()) -> str:
    cells, contests = cells_of(rows), contenders_of(rows, ensembles)
    sections = {study: study_section(study, cells) for study in ORDER}
    sections["beyond"] = _introduction("beyond", cells) + "".join(
        f"\n### {dataset}\n\n{contest_table(contenders)}\n" for dataset, contenders in contests.items()
    )
    verdicts = "\n".join(f"- {verdict(dataset, contenders)}" for dataset, contenders in contests.items())
    template = Path(__file__).with_name("page.md").read_text()
    return template.format(findings=findings(cells), verdicts=verdicts, studies="\n".join(sections.values()))


def _introduction(study: str, cells: Sequence[Cell]) -> str:
    recipe = STUDIES / f"{study}.yaml"
    title, *about = (line[2:] for line in recipe.read_text().splitlines() if line.startswith("# "))
    done = sum(len(cell.mse) for cell in cells if cell.study == study)
    planned = len(Recipe.read(recipe).runs({}))
    return (
        f"## {title}\n\n{' '.join(about)}\n\n"
        f"`bash scripts/reproduce.sh {study}`: **{done} of {planned} runs** are done.\n"
    )


def _spread(errors: dict[int, float]) -> str:
    return f"{fmean(errors.values()):.4f}" + (f" ± {stdev(errors.values()):.4f}" if len(errors) > 1 else "")


def main(arguments: Sequence[str]) -> None:
    try:
        if arguments:
            add_runs(arguments[0], arguments[1:])
        write_text(PAGE, page(stored_rows(), read_rows(ENSEMBLES)))
    except Exception as error:
        if (explained := explain(error)) is None:
            raise
        sys.exit(f"error: {explained[0]}")
    print(PAGE)


if __name__ == "__main__":
    main(sys.argv[1:])
