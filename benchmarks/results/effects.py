"""What DistDF changes: its test MSE against that of the same model without it, paired by seed."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from benchmarks.results.cells import Cell
from distdf.exp.reports import Difference, paired_difference
from distdf.exp.reports.cells import grouped

Side = tuple[str, str]  # a study and an objective
# A remark, the runs with DistDF, and those without.
_PAIRS: list[tuple[str, Side, Side]] = [
    ("", ("question", "DistDF"), ("question", "DF")),
    ("", ("tuned", "DistDF"), ("tuned", "DF")),
    ("added to DualMAE", ("dual", "DualMAE + DistDF"), ("fixed", "DualMAE")),
    ("published settings", ("fredformer", "DistDF"), ("fredformer", "DF")),
    ("DF at DistDF's rates", ("fredformer", "DistDF"), ("rates", "DF")),
    ("five epochs", ("timebridge", "DistDF"), ("timebridge", "DF")),
]
_SUPERSEDED = ("tuned", "DLinear")  # these have a learning rate that validation rejects


class Effect(NamedTuple):
    """The mean over the horizons that both sides have."""

    model: str
    remark: str
    dataset: str
    horizons: tuple[str, ...]
    difference: Difference

    @property
    def verdict(self) -> str:
        return "one seed" if self.difference.margin is None else self.difference.verdict


def effects_of(cells: Sequence[Cell]) -> Iterator[Effect]:
    sides = grouped(
        (cell for cell in cells if (cell.study, cell.model) != _SUPERSEDED),
        lambda cell: (cell.study, cell.loss),
    )
    for remark, ours, theirs in _PAIRS:
        plain = {(cell.model, cell.dataset, cell.pred_len): cell for cell in sides.get(theirs, ())}
        paired = [
            (cell, plain[task])
            for cell in sides.get(ours, ())
            if (task := (cell.model, cell.dataset, cell.pred_len)) in plain
        ]
        for (model, dataset), pairs in grouped(paired, lambda pair: (pair[0].model, pair[0].dataset)).items():
            if difference := paired_difference(*map(_mean_by_seed, zip(*pairs, strict=True))):
                yield Effect(model, remark, dataset, tuple(cell.pred_len for cell, _ in pairs), difference)


def _mean_by_seed(cells: Sequence[Cell]) -> dict[int, float]:
    seeds = set.intersection(*(set(cell.mse) for cell in cells))
    return {seed: fmean(cell.mse[seed] for cell in cells) for seed in seeds}
