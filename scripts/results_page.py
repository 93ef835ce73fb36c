"""Add a study's finished runs to docs/results.csv, and write docs/results.md from that file.

PYTHONPATH=. python scripts/results_page.py [STUDY RESULTS_OR_MANIFEST...]
"""

import csv
import io
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

from exp.reports import Difference, markdown_table, paired_difference, paper_figure, read_runs
from exp.storage import write_text
from exp.sweeps.recipe import Recipe

ROOT = Path(__file__).resolve().parents[1]
RUNS, PAGE, STUDIES = ROOT / "docs/results.csv", ROOT / "docs/results.md", ROOT / "scripts/studies"
COLUMNS = [
    "dataset",
    "model",
    "loss",
    "seq_len",
    "pred_len",
    "seed",
    "mse",
    "mae",
    "command",
    "val_mse",
    "gamma",
    "study",
]
ORDER = ("fredformer", "timebridge", "tuned", "variants", "zoo", "defaults", "rollout")
BESIDE_PAPER = ("fredformer", "timebridge", "tuned", "zoo")
HORIZONS = ("96", "192", "336", "720")

Row = dict[str, str]


@dataclass(frozen=True)
class Cell:
    """Runs that differ only in their seed, or the mean of four such cells over the horizons."""

    study: str
    dataset: str
    model: str
    pred_len: str
    loss: str
    gamma: str
    mse: dict[int, float]
    mae: dict[int, float]

    @property
    def task(self) -> tuple[str, ...]:
        return self.study, self.dataset, self.model, self.pred_len

    @property
    def paper_mse(self) -> float | None:
        figure = paper_figure(self.dataset, self.model, self.loss, 96, self.pred_len)
        return figure.get("mse") if self.study in BESIDE_PAPER else None

    def against(self, cells: Iterable["Cell"], loss: str = "DF") -> Difference | None:
        """The paired difference in MSE from this task's cell with `loss` and the same γ, or none."""
        for other in cells:
            if (
                other is not self
                and (other.task, other.loss) == (self.task, loss)
                and (loss == "DF" or other.gamma == self.gamma)
            ):
                return paired_difference(self.mse, other.mse)
        return None


def stored_rows() -> list[Row]:
    return list(csv.DictReader(io.StringIO(RUNS.read_text()))) if RUNS.exists() else []


def add_runs(study: str, sources: Sequence[str]) -> None:
    """A run replaces the row of the same setting and seed. Trial runs and other data stay out."""
    rows = stored_rows()
    for run in read_runs([Path(source) for source in sources])[0]:
        if run.status == "finished" and run.benchmark and not run.is_trial:
            gamma = "" if run.loss == "DF" else run.loss_settings["gamma"]
            values = {**vars(run), **run.metrics, "gamma": gamma, "study": study}
            rows.append({name: str(values[name]) for name in COLUMNS})
    latest = {(*_setting(row), row["seed"]): row for row in rows}
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(latest[key] for key in sorted(latest))
    write_text(RUNS, text.getvalue())


def _setting(row: Row) -> tuple:
    place = ORDER.index(row["study"]), row["model"].lower(), row["dataset"], int(row["pred_len"])
    swept_gamma = float(row["gamma"] or 0) if row["study"] == "variants" else 0
    return *place, row["loss"] != "DF", row["loss"], swept_gamma


def cells_of(rows: Sequence[Row]) -> list[Cell]:
    groups = defaultdict(list)
    for row in rows:
        groups[
            tuple(row[name] for name in ("study", "dataset", "model", "pred_len", "loss", "gamma"))
        ].append(row)
    cells = []
    for (study, dataset, model, pred_len, loss, gamma), group in groups.items():
        mse, mae = ({int(row["seed"]): float(row[name]) for row in group} for name in ("mse", "mae"))
        cells.append(Cell(study, dataset, model, pred_len, loss, gamma, mse, mae))
    return cells


def averages_of(cells: Sequence[Cell]) -> list[Cell]:
    groups = defaultdict(list)
    for cell in cells:
        groups[cell.study, cell.dataset, cell.model, cell.loss].append(cell)
    averages = []
    for (study, dataset, model, loss), group in groups.items():
        if tuple(cell.pred_len for cell in group) == HORIZONS:
            seeds = set.intersection(*(set(cell.mse) for cell in group))
            mse = {seed: fmean(cell.mse[seed] for cell in group) for seed in seeds}
            mae = {seed: fmean(cell.mae[seed] for cell in group) for seed in seeds}
            averages.append(Cell(study, dataset, model, "avg", loss, "", mse, mae))
    return averages


def _spread(errors: dict[int, float]) -> str:
    return f"{fmean(errors.values()):.4f}" + (f" ± {stdev(errors.values()):.4f}" if len(errors) > 1 else "")


def _gap(difference: Difference | None) -> str:
    if difference is None:
        return ""
    if difference.margin is None:
        return f"{difference.mean:+.4f}"
    return f"{difference.mean:+.4f} ± {difference.margin:.4f}, {difference.verdict}"


def study_section(study: str, cells: Sequence[Cell]) -> str:
    recipe = STUDIES / f"{study}.yaml"
    title, *about = (line[2:] for line in recipe.read_text().splitlines() if line.startswith("# "))
    own = [cell for cell in cells if cell.study == study]
    done, planned = sum(len(cell.mse) for cell in own), len(Recipe.read(recipe).runs({}))
    text = f"## {title}\n\n{' '.join(about)}\n\n"
    text += f"`bash scripts/reproduce.sh {study}`: **{done} of {planned} runs** are done.\n"
    own += averages_of(own)
    own.sort(key=lambda cell: (cell.model.lower(), cell.dataset))
    header = ["Model", "Data", "T", "Objective", "γ", "Seeds", "MSE", "MAE", "MSE minus DF's", "Paper's MSE"]
    rows = [
        [cell.model, cell.dataset, cell.pred_len, cell.loss, cell.gamma, str(len(cell.mse))]
        + [
            _spread(cell.mse),
            _spread(cell.mae),
            _gap(cell.against(own)),
            f"{cell.paper_mse:.3f}" if cell.paper_mse else "",
        ]
        for cell in own
    ]
    filled = [place for place in range(len(header)) if any(row[place] for row in rows)]
    table = markdown_table(
        [header[place] for place in filled], [[row[place] for place in filled] for row in rows], 4
    )
    return f"{text}\n{table.strip()}\n" if rows else text


def findings(cells: Sequence[Cell]) -> str:
    verdicts = defaultdict(list)
    for cell in cells:
        if cell.loss == "DistDF" and (difference := cell.against(cells)) and difference.margin is not None:
            place = f"{cell.model} on {cell.dataset} at T = {cell.pred_len}, γ = {cell.gamma}"
            verdicts[difference.verdict].append(f"{place} ({difference.percent:+.2f}%)")
    total = sum(map(len, verdicts.values()))
    lines = [
        f"- **DistDF is {words} in {len(verdicts[verdict])} of {total} settings** with several seeds"
        + (f": {'; '.join(verdicts[verdict])}." if verdicts[verdict] else ".")
        for verdict, words in (
            ("better", "better than DF"),
            ("worse", "worse"),
            ("within noise", "within noise"),
        )
    ]
    exact = [(cell, cell.against(cells, "DistDF")) for cell in cells if cell.loss == "DistDF bures"]
    gaps = [
        f"{cell.model} at γ = {cell.gamma}: {_gap(gap)}"
        for cell, gap in exact
        if gap and gap.margin is not None
    ]
    if gaps:
        lines.append(f"- **`bures` minus `bound`**, in MSE on ETTh1 at T = 96. {'; '.join(gaps)}.")
    offsets = [fmean(cell.mse.values()) - cell.paper_mse for cell in cells if cell.paper_mse]
    if offsets:
        far = Counter("above" if offset > 0 else "below" for offset in offsets if abs(offset) > 0.01)
        lines.append(
            f"- **Against the paper**, the mean absolute difference in MSE is "
            f"{fmean(map(abs, offsets)):.4f} over {len(offsets)} cells. "
            f"Ours is more than 0.01 higher in {far['above']}, and more than 0.01 lower in {far['below']}."
        )
    return "\n".join(lines) + "\n"


def page(rows: Sequence[Row]) -> str:
    cells = cells_of(rows)
    sections = "\n".join(study_section(study, cells) for study in ORDER)
    return (STUDIES / "page.md").read_text().format(findings=findings(cells), studies=sections)


def main(arguments: Sequence[str]) -> None:
    if arguments:
        add_runs(arguments[0], arguments[1:])
    write_text(PAGE, page(stored_rows()))
    print(PAGE)


if __name__ == "__main__":
    main(sys.argv[1:])
