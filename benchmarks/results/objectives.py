"""Every objective against DF, over pairs of model and data set, with the same seeds on both sides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from benchmarks.results.cells import Cell
from distdf.exp.reports import markdown_table, paired_difference
from distdf.exp.reports.cells import grouped
from distdf.exp.reports.statistics import holm_corrected

Pair = tuple[str, str]  # a model and a data set
_ELSEWHERE = (
    "That does not carry over: on six other sets, with DLinear, one seed and no tuning, "
    "OLMA's test MSE was 0.6% higher than DF's."
)
_LEVEL = 0.05


@dataclass(frozen=True)
class Record:
    loss: str
    changes: dict[Pair, dict[int, float]]  # of the test MSE from DF's, in percent, by seed
    rank: float
    has_all_pairs: bool
    verdict: str = ""

    def by_seed(self, model: str | None = None) -> dict[int, float]:
        own = [changes for pair, changes in self.changes.items() if model in (None, pair[0])]
        seeds = set.intersection(*map(set, own)) if own else ()
        return {seed: fmean(changes[seed] for changes in own) for seed in seeds}

    def change(self, model: str | None = None) -> float:
        return fmean(self.by_seed(model).values())

    @property
    def wins(self) -> int:
        return sum(fmean(changes.values()) < 0 for changes in self.changes.values())


def records_of(cells: Sequence[Cell]) -> list[Record]:
    """By mean rank, and last those that lack a pair. These are ranked as guests, and move nobody else."""
    plain = {_pair(cell): cell.mse for cell in cells if cell.study == "control"}
    own = [cell for cell in cells if cell.study in ("control", "objectives") and _pair(cell) in plain]
    changes = {
        loss: {_pair(cell): _changes(cell.mse, plain[_pair(cell)]) for cell in alike}
        for loss, alike in grouped(own, lambda cell: cell.loss).items()
    }
    means = {loss: {pair: fmean(one.values()) for pair, one in own.items()} for loss, own in changes.items()}
    complete = {loss: own for loss, own in means.items() if own.keys() == plain.keys()}
    records = [
        Record(
            loss,
            changes[loss],
            _mean_rank(own, [complete[rival] for rival in complete.keys() - {loss}]),
            loss in complete,
        )
        for loss, own in means.items()
    ]
    return sorted(_judged(records), key=lambda one: (not one.has_all_pairs, one.rank, one.loss))


def objectives_table(records: Sequence[Record], step_costs: Mapping[str, str]) -> str:
    models = sorted({model for one in records for model, _ in one.changes})
    header = ["Objective", *models, "Mean change", "Lower MSE in", "Mean rank", "Verdict", "Cost of a step"]
    rows = [
        [one.loss]
        + [_percent(one, model) for model in (*models, None)]
        + ["" if one.loss == "DF" else f"{one.wins} of {len(one.changes)}"]
        + [f"{one.rank:.1f}", one.verdict, step_costs.get(one.loss, "")]
        for one in records
    ]
    return markdown_table(header, rows)


def first_to_try(records: Sequence[Record]) -> str:
    by_name = {one.loss: one for one in records}
    best = next((one for one in records if one.has_all_pairs and one.verdict == "better"), None)
    if best is None:
        return "**Try DF first**: with equal tuning, no objective has a lower test MSE beyond noise."
    field = f"{len(records)} objectives" if best is records[0] else "the objectives that beat DF beyond noise"
    text = (
        f"**On ETT and Weather, try `--loss {best.loss}` first**: "
        f"with equal tuning at horizon 96 it ranks highest of {field}, "
        f"and lowers DF's test MSE in {best.wins} of {len(best.changes)} pairs of small model and data set, "
        f"by {-best.change():.1f}% on average"
    )
    if (ours := by_name.get("DistDF", best)) is not best:
        text += f", where DistDF changes it by {ours.change():+.1f}% ({ours.verdict})"
    return f"{text}. {_ELSEWHERE}"


def _judged(records: Sequence[Record]) -> list[Record]:
    """A t-test over the seeds of the mean change. All objectives are one family of tests."""
    p_values = {}
    for one in (one for one in records if one.loss != "DF"):
        difference = paired_difference(one.by_seed(), dict.fromkeys(one.by_seed(), 0.0))
        p_values[one.loss] = 1.0 if difference is None or difference.p_value is None else difference.p_value
    corrected = holm_corrected(p_values)

    def verdict(one: Record) -> str:
        if corrected[one.loss] > _LEVEL:
            return "within noise"
        return "better" if one.change() < 0 else "worse"

    return [replace(one, verdict=verdict(one)) if one.loss in corrected else one for one in records]


def _changes(errors: Mapping[int, float], plain: Mapping[int, float]) -> dict[int, float]:
    return {seed: 100 * (errors[seed] / plain[seed] - 1) for seed in errors.keys() & plain.keys()}


def _mean_rank(own: Mapping[Pair, float], rivals: Sequence[Mapping[Pair, float]]) -> float:
    """Ties share their ranks."""
    return fmean(
        1 + sum((rival[pair] < change) + (rival[pair] == change) / 2 for rival in rivals)
        for pair, change in own.items()
    )


def _pair(cell: Cell) -> Pair:
    return cell.model, cell.dataset


def _percent(record: Record, model: str | None) -> str:
    return f"{record.change(model):+.2f}%" if record.loss != "DF" and record.by_seed(model) else ""
