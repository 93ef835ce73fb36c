"""Methods across data sets: mean ranks, Friedman's test, and Nemenyi's critical difference."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from distdf.exp.reports.cells import Cell, grouped
from distdf.exp.reports.layouts import TableSpec, method_name
from distdf.exp.reports.runs import Run
from distdf.exp.reports.tables import ResultTable, TableCell

_SIGNIFICANCE = 0.05
_FEW_DATASETS = 5  # with fewer, the sign test cannot reach 10% even if one method wins on all


@dataclass(frozen=True)
class Ranking:
    methods: Sequence[str]
    datasets: Sequence[str]
    ranks: np.ndarray  # [datasets, methods], with 1 the lowest error; ties share their ranks
    left_out: Sequence[str] = ()  # methods that lack a data set

    @property
    def mean_ranks(self) -> list[float]:
        return list(self.ranks.mean(axis=0).tolist())

    @property
    def critical_difference(self) -> float:
        """The least difference of mean ranks that Nemenyi's test finds at 5%."""
        from scipy.stats import studentized_range

        datasets, methods = self.ranks.shape
        q = studentized_range.ppf(1 - _SIGNIFICANCE, methods, np.inf) / math.sqrt(2)
        return float(q * math.sqrt(methods * (methods + 1) / (6 * datasets)))

    @property
    def p_value(self) -> float:
        """Of Friedman's test that all rank alike. For two methods, that is the sign test."""
        from scipy.stats import binomtest, friedmanchisquare

        if np.ptp(self.ranks) == 0:
            return 1.0
        if len(self.methods) > 2:
            return float(friedmanchisquare(*self.ranks.T).pvalue)
        wins, losses = (int((self.ranks[:, 0] == rank).sum()) for rank in (1, 2))
        return float(binomtest(wins, wins + losses).pvalue)

    @property
    def cliques(self) -> list[tuple[float, float]]:
        """The first and last mean rank of each largest group of methods that the tests do not tell apart."""
        ranks = sorted(self.mean_ranks)
        reach = self.critical_difference if self.p_value <= _SIGNIFICANCE else math.inf
        ends = [sum(other - rank < reach for other in ranks) - 1 for rank in ranks]
        return [
            (ranks[first], ranks[last])
            for first, last in enumerate(ends)
            if last > first and last not in ends[:first]
        ]

    @property
    def caption(self) -> str:
        test = "Friedman's test" if len(self.methods) > 2 else "The sign test"
        p = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        sentences = {
            f"Ranks by test MSE on {len(self.datasets)} data sets, with 1 the best.": True,
            f"{test} gives {p}.": True,
            f"Nemenyi's critical difference at 5% is {self.critical_difference:.2f}.": True,
            "So few data sets can show little.": len(self.datasets) < _FEW_DATASETS,
            f"Not run on all of them, or pretrained on one: {', '.join(self.left_out)}.": self.left_out,
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)

    def table(self) -> ResultTable:
        means = self.mean_ranks
        rows = []
        for own in np.argsort(means, kind="stable"):
            mean = TableCell(f"{means[own]:.2f}", style="best" if means[own] == min(means) else "")
            ranks = [TableCell(f"{rank:g}") for rank in self.ranks[:, own]]
            rows.append(((self.methods[own],), [*ranks, mean]))
        columns = [(name,) for name in (*self.datasets, "Mean rank")]
        return ResultTable("Ranks across data sets", ("Method",), columns, rows, self.caption, name="ranks")


def ranking(cells: Sequence[Cell], layout: TableSpec) -> Ranking | None:
    """The methods ranked by MSE on each data set; None with fewer than two data sets or methods.

    A data set counts once, with the mean over the horizons and models that every method has there.
    A method that diverged is last. One that was pretrained on a data set counts as not run there.
    """
    cells = [cell for cell in cells if not cell.is_average and (cell.diverged or cell.by_seed("mse"))]
    names = {cell.place: method_name(cell.place, layout.contest) for cell in cells}
    by_dataset = _independent([cell for cell in cells if not cell.has_seen_data])
    entrants = {name: {names[cell.place] for cell in own} for name, own in by_dataset.items()}
    everyone = list(dict.fromkeys(names.values()))
    methods = [name for name in everyone if all(name in own for own in entrants.values() if len(own) > 1)]
    errors = {}
    for dataset, own in by_dataset.items():
        contests = [
            {names[cell.place]: math.inf if cell.diverged else cell.mean("mse") or 0.0 for cell in rivals}
            for rivals in grouped(own, lambda cell: layout.rivalry(cell.place)).values()
        ]
        if whole := [contest for contest in contests if contest.keys() >= set(methods)]:
            errors[dataset] = [fmean(contest[method] for contest in whole) for method in methods]
    if min(len(methods), len(errors)) < 2:
        return None
    ranks = pd.DataFrame(errors).T.rank(axis=1).to_numpy()
    return Ranking(methods, list(errors), ranks, [name for name in everyone if name not in methods])


def _independent(cells: Sequence[Cell]) -> dict[str, list[Cell]]:
    """The cells by their source, under its names: data that share a name or a content are one source."""
    pairs = [(_station(cell.example), cell.example.protocol.get("data", cell.place)) for cell in cells]
    sources = DisjointSet(mark for pair in pairs for mark in pair)
    for pair in pairs:
        sources.merge(*pair)
    return {
        " + ".join(dict.fromkeys(cell.place.dataset.split(" (")[0] for cell in own)): own
        for own in grouped(cells, lambda cell: sources[_station(cell.example)]).values()
    }


def _station(run: Run) -> str:
    """ETTh and ETTm are the same measurements at two steps."""
    return re.sub(r"^ETT[hm](?=\d$)", "ETT", run.dataset.split(" (")[0])
