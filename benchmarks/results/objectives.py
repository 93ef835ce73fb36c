"""Every objective against DF, over pairs of model and data set, with the same seeds on both sides."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from benchmarks.results.cells import Cell
from benchmarks.results.published import DATASETS, WIDER_SETS
from distdf._groups import grouped
from distdf.exp.reports import markdown_table, paired_difference
from distdf.exp.reports.statistics import holm_corrected, p_over_windows

Pair = tuple[str, str]  # a model and a data set
DRIFTING, STABLE = ("ETTh1", "ETTh2", "Weather"), WIDER_SETS  # by the stability that PhaseMLP prints
_LEVEL, _ADVISED = 0.05, 3


@dataclass(frozen=True)
class Record:
    loss: str
    changes: dict[Pair, dict[int, float]]  # of the test MSE from DF's, in percent, by seed
    by_stretch: dict[Pair, np.ndarray]  # the same along the test period, as the mean over seeds
    rank: float
    has_all_pairs: bool
    verdict: str = ""

    def on(self, datasets: Collection[str]) -> "Record":
        changes = {pair: own for pair, own in self.changes.items() if pair[1] in datasets}
        return replace(self, changes=changes)

    def by_seed(self) -> dict[int, float]:
        own = self.changes.values()
        seeds = set.intersection(*map(set, own)) if own else ()
        return {seed: fmean(changes[seed] for changes in own) for seed in seeds}

    def change(self) -> float:
        return fmean(self.by_seed().values())

    @property
    def wins(self) -> int:
        return sum(fmean(changes.values()) < 0 for changes in self.changes.values())

    @property
    def p_windows(self) -> float | None:
        if not self.changes.keys() <= self.by_stretch.keys():
            return None
        return p_over_windows(self.change(), np.mean([self.by_stretch[pair] for pair in self.changes], 0), 1)

    @property
    def p_value(self) -> float:
        """The larger of those over seeds and over windows."""
        difference = paired_difference(self.by_seed(), dict.fromkeys(self.by_seed(), 0.0))
        over_seeds = 1.0 if difference is None or difference.p_value is None else difference.p_value
        return max(over_seeds, self.p_windows or 0)


def records_of(cells: Sequence[Cell], datasets: Collection[str] = (*DRIFTING, *STABLE)) -> list[Record]:
    """By mean rank, and last those that lack a pair. These are ranked as guests, and move nobody else."""
    plain = {_pair(cell): cell for cell in cells if cell.study == "control" and cell.dataset in datasets}
    own = [cell for cell in cells if cell.study in ("control", "objectives") and _pair(cell) in plain]
    by_loss = grouped(own, lambda cell: cell.loss)
    changes = {
        loss: {_pair(cell): _changes(cell.mse, plain[_pair(cell)].mse) for cell in alike}
        for loss, alike in by_loss.items()
    }
    means = {loss: {pair: fmean(one.values()) for pair, one in own.items()} for loss, own in changes.items()}
    complete = {loss: own for loss, own in means.items() if own.keys() == plain.keys()}
    records = [
        Record(
            loss,
            changes[loss],
            _by_stretch(by_loss[loss], plain),
            _mean_rank(own, [complete[rival] for rival in complete.keys() - {loss}]),
            loss in complete,
        )
        for loss, own in means.items()
    ]
    return sorted(_judged(records), key=lambda one: (not one.has_all_pairs, one.rank, one.loss))


def objectives_table(records: Sequence[Record], step_costs: Mapping[str, str]) -> str:
    present = {dataset for one in records for _, dataset in one.changes}
    datasets = [dataset for dataset in (*DATASETS, *WIDER_SETS) if dataset in present]
    rows = [
        [one.loss, *(_percent(one.on([dataset])) for dataset in datasets), _percent(one)]
        + ["" if one.loss == "DF" or one.p_windows is None else f"{one.p_windows:.4f}"]
        + [one.verdict, f"{one.rank:.1f}", step_costs.get(one.loss, "")]
        for one in records
    ]
    totals = ["Mean", "p, windows", "Verdict", "Mean rank", "Cost of a step"]
    return markdown_table(["Objective", *datasets, *totals], rows)


def first_to_try(cells: Sequence[Cell]) -> str:
    records = [one for one in records_of(cells) if one.has_all_pairs]
    always = [one.loss for one in records if one.wins == len(one.changes)]
    lead = f"{' and '.join(always)} lowered" if always else "No objective lowers"
    text = (
        f"**{lead} DF's test MSE with both small models on every set.** "
        f"On ETTh1, ETTh2 and Weather, whose levels drift, {_advice(records_of(cells, DRIFTING))}. "
        f"On Victoria, Turbine and Valencia, whose levels stay, {_advice(records_of(cells, STABLE))}."
    )
    for ours in (one for one in records if one.loss == "DistDF"):
        text += f" Over all six, DistDF changes it by {ours.change():+.1f}% ({ours.verdict})."
    return f"{text} DualMAE is ours, and its design saw the first three test splits."


def _advice(records: Sequence[Record]) -> str:
    others = [one for one in records if one.has_all_pairs and one.loss != "DF"]
    if not (better := [one.loss for one in others if one.verdict == "better"]):
        return "none beats DF beyond noise"
    leaders = ", ".join(f"{one.loss} ({one.change():+.1f}%)" for one in others[:_ADVISED])
    return f"try the highest ranked: {leaders}; beyond noise: {', '.join(better)}"


def _judged(records: Sequence[Record]) -> list[Record]:
    """All objectives are one family of tests."""
    corrected = holm_corrected({one.loss: one.p_value for one in records if one.loss != "DF"})

    def verdict(one: Record) -> str:
        if corrected[one.loss] > _LEVEL:
            return "within noise"
        return "better" if one.change() < 0 else "worse"

    return [replace(one, verdict=verdict(one)) if one.loss in corrected else one for one in records]


def _changes(errors: Mapping[int, float], plain: Mapping[int, float]) -> dict[int, float]:
    return {seed: 100 * (errors[seed] / plain[seed] - 1) for seed in errors.keys() & plain.keys()}


def _by_stretch(cells: Sequence[Cell], plain: Mapping[Pair, Cell]) -> dict[Pair, np.ndarray]:
    found = {}
    for cell in cells:
        theirs = plain[_pair(cell)]
        if seeds := cell.by_stretch.keys() & theirs.by_stretch.keys():
            gaps = [(cell.by_stretch[seed] - theirs.by_stretch[seed]) / theirs.mse[seed] for seed in seeds]
            found[_pair(cell)] = 100 * np.mean(gaps, axis=0)
    return found


def _mean_rank(own: Mapping[Pair, float], rivals: Sequence[Mapping[Pair, float]]) -> float:
    """Ties share their ranks."""
    return fmean(
        1 + sum((rival[pair] < change) + (rival[pair] == change) / 2 for rival in rivals)
        for pair, change in own.items()
    )


def _pair(cell: Cell) -> Pair:
    return cell.model, cell.dataset


def _percent(record: Record) -> str:
    """Marked where both tests pass, before any correction."""
    if record.loss == "DF" or not record.by_seed():
        return ""
    is_clear = record.p_windows is not None and record.p_value < _LEVEL
    return f"{record.change():+.1f}%{'†' if is_clear else ''}"
