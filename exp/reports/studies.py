"""The same methods along one axis: fewer training rows, other data, noise, missing values, or any flag."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from distdf.exp.reports.cells import Cell, gather, grouped
from distdf.exp.reports.layouts import BRIEF, LAYOUTS, TableSpec
from distdf.exp.reports.runs import Run
from distdf.exp.reports.style import Style
from distdf.exp.reports.tables import ResultTable, results_table


@dataclass(frozen=True)
class Study:
    """Cells that lie along one axis. It gets a table and curves of its own."""

    kind: str  # names its files
    title: str
    axis: str  # the heading of the cells' `condition`
    about: str
    cells: Sequence[Cell] = ()

    @property
    def is_sensitivity(self) -> bool:
        return self.kind in ("gamma", "sensitivity")

    def table(self, main: TableSpec, style: Style) -> ResultTable:
        """Ranked as the `main` table is. A flag's values are not: they are chosen on validation data."""
        layout = LAYOUTS["models" if "model" in main.contest else None]
        if self.is_sensitivity:
            layout = TableSpec("", ("model", "loss", "dataset", "history", "condition"), ("horizon",), ())
        else:
            rows = (*layout.rows[:-1], "condition", "horizon") if self.axis else layout.rows
            layout = replace(layout, rows=rows, averages_only=main.averages_only)
        measured = [name for name in style.metrics if any(cell.by_seed(name) for cell in self.cells)]
        style = replace(style, hide=(*style.hide, "published"), metrics=measured)
        table = results_table(self.cells, None, style, replace(layout, in_caption=BRIEF), condition=self.axis)
        name = f"sensitivity_{self.axis}" if self.is_sensitivity else self.kind
        return replace(table, title=self.title, caption=f"{self.about} {table.caption}", name=name)


_TRANSFER = Study(
    "transfer", "Transfer", "", "Trained on the first data set and tested on the second, with its own scaler."
)
_HARDSHIPS = {
    "percent": Study(
        "few_shot",
        "Few-shot",
        "Training rows, %",
        "Trained on the first rows only, and tested as usual.",
    ),
    "noise": Study(
        "noise", "Noise", "Noise deviation", "Gaussian noise is added to the standardised test histories."
    ),
    "missing_rate": Study(
        "missing",
        "Missing values",
        "Share hidden",
        "Values of the test histories are hidden at random. "
        "A model that takes no missing values gets the last one seen.",
    ),
}


def hardship_studies(main: Sequence[Run], others: Sequence[Run]) -> Iterator[Study]:
    """A study each for transfer, few-shot, noise and missing values, where `others` has such runs.

    Each of the last three also holds the same runs without that hardship.
    """
    moved = [run for run in others if "tested_on" in run.protocol and run.hardships.keys() <= {"percent"}]
    if moved:
        yield replace(_TRANSFER, cells=gather(moved)[0])
    for flag, study in _HARDSHIPS.items():
        usual = "100" if flag == "percent" else "0"
        hard = [_along(run, flag) for run in others if flag in run.hardships]
        easy = [
            replace(_along(run, flag), condition=usual)
            for run in (*main, *others)
            if flag not in run.hardships
        ]
        if hard:
            wanted, tunings = set(map(_identity, hard)), {_identity(run): run.tuning for run in easy}
            hard = [replace(run, tuning=tunings.get(_identity(run), run.tuning)) for run in hard]
            yield replace(study, cells=gather([*hard, *(run for run in easy if _identity(run) in wanted)])[0])


def sensitivity_studies(cells: Sequence[Cell]) -> Iterator[Study]:
    """One for each flag in which some runs differ while all their other flags agree."""
    runs, studies = [run for cell in cells if not cell.is_average for run in cell.runs], {}
    labelled = [name for cell in cells for name in cell.variant]
    for flag in dict.fromkeys(name for name in labelled if name not in ("trained_at", "origin", "seq_len")):
        swept = _swept(gather([_along(run, flag) for run in runs if flag in run.all_settings])[0])
        # Gathered anew, so that settings of the runs that dropped out label nothing.
        studies[flag] = gather([run for cell in swept if not cell.is_average for run in cell.runs])[0]
    studies["seq_len"] = _swept(
        [replace(cell, place=cell.place._replace(history="", condition=cell.place.history)) for cell in cells]
    )
    for flag, swept in studies.items():
        kind, name = ("gamma", "γ") if flag == "gamma" else ("sensitivity", flag)
        if swept:
            yield Study(kind, f"Sensitivity to {name}", flag, "The other flags are held fixed.", swept)


def _swept(cells: Sequence[Cell]) -> list[Cell]:
    """The cells from which some other differs in its condition alone."""
    lines = grouped(cells, lambda cell: cell.place._replace(condition="")).values()
    return [cell for line in lines if len(line) > 1 for cell in line]


def _along(run: Run, flag: str) -> Run:
    """With the flag's value as its condition, and no longer among its settings."""
    value = {**run.protocol, **run.all_settings}.get(flag) or "none"
    protocol, settings, loss_settings = (
        {name: own[name] for name in own if name != flag}
        for own in (run.protocol, run.settings, run.loss_settings)
    )
    return replace(run, protocol=protocol, settings=settings, loss_settings=loss_settings, condition=value)


def _identity(run: Run) -> str:
    """Equal for runs that differ only in their seed and condition."""
    protocol = {name: value for name, value in run.protocol.items() if value and name not in _HARDSHIPS}
    flags = sorted({**protocol, **run.hardships, **run.loss_settings, **run.settings}.items())
    return repr([run.dataset, run.fold, run.model, run.loss, run.seq_len, run.pred_len, flags])
