"""Each method beside a baseline, an objective or a model, on the same data and horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter

from distdf._text import folded, suggestion
from distdf.exp.errors import UsageError
from distdf.exp.reports.cells import Cell, grouped, varying
from distdf.exp.reports.runs import BASELINE, ERRORS
from distdf.exp.reports.statistics import Difference, holm_corrected, paired_difference

_LEVEL = 0.05


@dataclass(frozen=True)
class Comparison:
    cell: Cell
    baseline: Cell
    part: str = "loss"  # what is compared: "loss" or "model"
    against: str = BASELINE  # the baseline's name
    corrected: Mapping[str, float] = field(default_factory=dict, compare=False)  # Holm's p-values by metric

    @property
    def method(self) -> str:
        return str(getattr(self.cell.place, self.part))

    @property
    def diverged(self) -> bool:
        return self.cell.diverged or self.baseline.diverged

    def difference(self, metric: str) -> Difference | None:
        return paired_difference(self.cell.by_seed(metric), self.baseline.by_seed(metric))

    def verdict(self, metric: str) -> str:
        if self.diverged:  # the survivors alone would flatter it
            return "a run diverged"
        if difference := self.difference(metric):
            return "within noise" if self.corrected.get(metric, 0) > _LEVEL else difference.verdict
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


def compare(cells: Sequence[Cell], against: str | None = None, holm: bool = False) -> list[Comparison]:
    """Every other cell beside those of the objective or model `against`, by default DF.

    With `holm`, the verdicts are corrected for their number.
    """
    part, baselines = _named(cells, against)
    labels = {getattr(cell.place, part) for cell in baselines}
    name = labels.pop() if len(labels) == 1 else getattr(baselines[0].example, part) if baselines else ""
    shared = ("dataset", "horizon", *(("model", "history") if part == "loss" else ()))
    places = {cell.place for cell in baselines}
    rivals = grouped(baselines, lambda cell: tuple(getattr(cell.place, label) for label in shared))
    comparisons = [
        Comparison(cell, baseline, part, name)
        for cell in cells
        if cell.place not in places
        for baseline in _nearest(cell, rivals.get(tuple(getattr(cell.place, label) for label in shared), []))
    ]
    return _with_holm(comparisons) if holm else comparisons


def headline(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """For each method its average over horizons, or its single horizons where that is incomplete."""
    measured = [each for each in comparisons if each.difference("mse")]
    lines = grouped(
        measured,
        lambda each: (each.cell.place._replace(horizon=""), each.baseline.place._replace(horizon="")),
    )
    return [each for line in lines.values() for each in [one for one in line if one.cell.is_average] or line]


def _named(cells: Sequence[Cell], against: str | None) -> tuple[str, list[Cell]]:
    """Whether the name is an objective's or a model's, and its cells. A whole label picks one setting."""
    if against is None:
        return "loss", [cell for cell in cells if cell.example.loss == BASELINE]
    names: dict[str, None] = {}
    for part in ("loss", "model"):
        for label in (attrgetter(f"place.{part}"), attrgetter(f"example.{part}")):
            if found := [cell for cell in cells if folded(label(cell)) == folded(against)]:
                return part, found
            names |= dict.fromkeys(map(label, cells))
    raise UsageError(
        f"--against takes an objective or a model of these runs, not {against!r}."
        f"{suggestion(against, names)} They have {', '.join(names)}."
    )


def _nearest(cell: Cell, baselines: Sequence[Cell]) -> Sequence[Cell]:
    """Of several baselines, those that share the cell's objective, look-back and settings, or else all."""
    for alike in (
        {other.place for other in baselines if other.example.loss == cell.example.loss},
        {other.place for other in baselines if other.place.history == cell.place.history},
        {other.place for other in baselines if _shares_variant(cell, other)},
    ):
        baselines = [other for other in baselines if other.place in alike] or baselines
    return baselines


def _with_holm(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """All of a report's tests are one family, so that any false verdict in it has a chance of at most 5%."""
    p_values = {
        (number, metric): difference.p_value
        for number, each in enumerate(comparisons)
        for metric in ERRORS
        if not each.diverged and (difference := each.difference(metric)) and difference.p_value is not None
    }
    holm = holm_corrected(p_values)
    return [
        replace(
            each, corrected={metric: holm[number, metric] for metric in ERRORS if (number, metric) in holm}
        )
        for number, each in enumerate(comparisons)
    ]


def _shares_variant(cell: Cell, baseline: Cell) -> bool:
    theirs = baseline.example.all_settings
    return all(
        run.all_settings.get(name) == theirs.get(name) for run in cell.runs for name in baseline.variant
    )
