"""Each objective beside DF on the same data, model, history and horizon."""

from collections.abc import Sequence
from dataclasses import dataclass

from distdf.exp.reports.cells import Cell, grouped, varying
from distdf.exp.reports.runs import BASELINE
from distdf.exp.reports.statistics import Difference, paired_difference


@dataclass(frozen=True)
class Comparison:
    cell: Cell
    baseline: Cell

    def difference(self, metric: str) -> Difference | None:
        return paired_difference(self.cell.by_seed(metric), self.baseline.by_seed(metric))

    def verdict(self, metric: str) -> str:
        if self.cell.diverged or self.baseline.diverged:  # the survivors alone would flatter it
            return "a run diverged"
        if difference := self.difference(metric):
            return difference.verdict
        lacking = [cell.trouble for cell in (self.cell, self.baseline) if not cell.by_seed("mse")]
        return lacking[0] if lacking else "no seed in common"

    @property
    def unequal_settings(self) -> list[str]:
        """The model's and the training's settings in which the two differ, at any horizon."""
        theirs = {run.pred_len: run.settings for run in self.baseline.runs if run.folder}
        pairs = [
            (run.settings, theirs[run.pred_len])
            for run in self.cell.runs
            if run.folder and run.pred_len in theirs
        ]
        return sorted({name for pair in pairs for name in varying(pair)})


def compare(cells: Sequence[Cell]) -> list[Comparison]:
    """Where DF has several settings, an objective meets the one that it shares, or else each of them."""
    comparisons = []
    for rivals in grouped(cells, lambda cell: cell.place._replace(loss="")).values():
        baselines = [cell for cell in rivals if cell.example.loss == BASELINE]
        for cell in rivals:
            if cell.example.loss != BASELINE:
                matching = [baseline for baseline in baselines if _shares_variant(cell, baseline)]
                comparisons += [Comparison(cell, baseline) for baseline in matching or baselines]
    return comparisons


def headline(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """For each objective its average over horizons, or its single horizons where that is incomplete."""
    measured = [each for each in comparisons if each.difference("mse")]
    lines = grouped(measured, lambda each: (each.cell.place._replace(horizon=""), each.baseline.place.loss))
    return [each for line in lines.values() for each in [one for one in line if one.cell.is_average] or line]


def _shares_variant(cell: Cell, baseline: Cell) -> bool:
    theirs = baseline.example.all_settings
    return all(
        run.all_settings.get(name) == theirs.get(name) for run in cell.runs for name in baseline.variant
    )
