"""Each method beside a baseline, an objective or a model, on the same data and horizon."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import NamedTuple

from distdf._text import folded, suggestion
from distdf.exp.errors import UsageError
from distdf.exp.reports.cells import Cell, grouped, varying
from distdf.exp.reports.runs import BASELINE, ERRORS, Run
from distdf.exp.reports.statistics import Difference, holm_corrected, p_over_windows, paired_difference

LEVEL = 0.05


class PValues(NamedTuple):
    seeds: float | None = None
    windows: float | None = None
    holm: float | None = None  # the larger of the two, corrected
    is_too_short: bool = False  # whether the test period is, for a test over windows


@dataclass(frozen=True)
class Comparison:
    cell: Cell
    baseline: Cell
    part: str = "loss"  # what is compared: "loss" or "model"
    against: str = BASELINE  # the baseline's name
    p_values: Mapping[str, PValues] = field(default_factory=dict, compare=False)  # by metric

    @property
    def method(self) -> str:
        return str(getattr(self.cell.place, self.part))

    @property
    def diverged(self) -> bool:
        return self.cell.diverged or self.baseline.diverged

    @functools.cached_property
    def objection(self) -> str:
        """Why it gets no test and no verdict, or nothing."""
        if self.diverged:  # the survivors alone would flatter it
            return "a run diverged"
        if self.cell.has_seen_data or self.baseline.has_seen_data:
            return "pretrained on this data"
        return "other settings differ" if self.unequal_settings else ""

    def difference(self, metric: str) -> Difference | None:
        return paired_difference(self.cell.by_seed(metric), self.baseline.by_seed(metric))

    def test(self, metric: str) -> PValues:
        """Its p-values over seeds and over windows, before any correction."""
        difference = self.difference(metric)
        if self.objection or difference is None:
            return PValues()
        seeds = self.cell.by_seed(metric).keys() & self.baseline.by_seed(metric).keys()
        own, theirs = (cell.by_window(metric, seeds) for cell in (self.cell, self.baseline))
        if own is None or theirs is None or len(own) != len(theirs):
            return PValues(difference.p_value)
        overlap = max(int(run.windows.get("overlap", 1)) for run in self.cell.runs)
        windows = p_over_windows(difference.mean, own - theirs, overlap)
        return PValues(difference.p_value, windows, is_too_short=windows is None)

    def verdict(self, metric: str) -> str:
        difference, holm = self.difference(metric), self.p_values.get(metric, PValues()).holm
        if difference is None and not self.diverged:
            lacking = [cell.trouble for cell in (self.cell, self.baseline) if not cell.by_seed("mse")]
            has_seeds = self.difference("mse") is not None
            return lacking[0] if lacking else "not measured" if has_seeds else "no seed in common"
        if self.objection or difference is None:
            return self.objection
        return "within noise" if holm is not None and holm > LEVEL else difference.verdict

    @functools.cached_property
    def unequal_settings(self) -> list[str]:
        """The model's and the training's settings in which two objectives differ, unless tuned alike."""
        if self.part != "loss" or self.cell.example.is_zero_shot or self.baseline.example.is_zero_shot:
            return []
        task = attrgetter("pred_len", "fold", "seed")
        theirs = {task(run): run for run in self.baseline.runs if run.folder}
        pairs = [(run, theirs[task(run)]) for run in self.cell.runs if run.folder and task(run) in theirs]
        return sorted({name for pair in pairs for name in _unequal(*pair)})


def _unequal(*pair: Run) -> list[str]:
    """Equal terms are the same number of trials, and the same range for that flag."""
    differing = varying([{**run.settings, "seq_len": str(run.seq_len)} for run in pair])
    first, second = (run.tuning for run in pair)
    return [name for name in differing if name not in first or first[name] != second.get(name)]


def compare(
    cells: Sequence[Cell], against: str | None = None, metrics: Sequence[str] = ERRORS
) -> list[Comparison]:
    """Every other cell beside those of the objective or model `against`, by default DF, with its tests."""
    part, baselines = _named(cells, against)
    labels = {getattr(cell.place, part) for cell in baselines}
    name = labels.pop() if len(labels) == 1 else getattr(baselines[0].example, part) if baselines else ""
    shared = attrgetter("dataset", "horizon", *(("model", "history") if part == "loss" else ()))
    places = {cell.place for cell in baselines}
    rivals = grouped(baselines, lambda cell: shared(cell.place))
    comparisons = [
        Comparison(cell, baseline, part, name)
        for cell in cells
        if cell.place not in places
        for baseline in _nearest(cell, rivals.get(shared(cell.place), []))
    ]
    return _tested(comparisons, metrics)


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

    def likeness(other: Cell) -> tuple[bool, ...]:
        ours, theirs = [run.all_settings for run in cell.runs], other.example.all_settings
        is_alike = all(own.get(name) == theirs.get(name) for own in ours for name in other.variant)
        return other.example.loss == cell.example.loss, other.place.history == cell.place.history, is_alike

    by_likeness = grouped(baselines, likeness)
    return by_likeness[max(by_likeness)] if baselines else []


def _tested(comparisons: Sequence[Comparison], metrics: Sequence[str]) -> list[Comparison]:
    """All of a report's tests are one family, so that any false verdict in it has a chance of at most 5%.

    A verdict needs both tests, so the larger p-value counts. The windows of one seed decide nothing.
    """
    tests = [{metric: each.test(metric) for metric in metrics} for each in comparisons]
    larger = {
        (number, metric): max(p.seeds, p.windows or 0)
        for number, own in enumerate(tests)
        for metric, p in own.items()
        if p.seeds is not None
    }
    for (number, metric), holm in holm_corrected(larger).items():
        tests[number][metric] = tests[number][metric]._replace(holm=holm)
    return [replace(each, p_values=own) for each, own in zip(comparisons, tests, strict=True)]
