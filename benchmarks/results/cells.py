"""Rows grouped into the cells of the results page."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from benchmarks.results.rows import HISTORY, Row, horizons_of
from distdf.exp.reports import Difference, paired_difference, paper_figure

BESIDE_PAPER = ("leaderboard", "question", "fredformer", "timebridge", "tuned", "zoo")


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
    used_amp: bool = False
    stride: str = ""  # if only every n-th window was scored
    by_stretch: dict[int, np.ndarray] = field(default_factory=dict, compare=False)  # MSE, in time order

    @property
    def task(self) -> tuple[str, ...]:
        return self.study, self.dataset, self.model, self.pred_len

    @property
    def paper_mse(self) -> float | None:
        figure = paper_figure(self.dataset, self.model, self.loss, HISTORY, self.pred_len)
        return figure.get("mse") if self.study in BESIDE_PAPER else None

    @property
    def above_paper(self) -> float | None:
        return None if self.paper_mse is None else fmean(self.mse.values()) - self.paper_mse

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


def cells_of(rows: Sequence[Row]) -> list[Cell]:
    groups = defaultdict(list)
    for row in rows:
        groups[
            tuple(
                row.get(name, "")
                for name in ("study", "dataset", "model", "pred_len", "loss", "gamma", "stride")
            )
        ].append(row)
    cells = []
    for (study, dataset, model, pred_len, loss, gamma, stride), group in groups.items():
        mse, mae = ({int(row["seed"]): float(row[name]) for row in group} for name in ("mse", "mae"))
        used_amp = any("--use_amp 1" in row.get("command", "") for row in group)
        texts = {int(row["seed"]): row.get("mse_by_stretch") for row in group}
        by_stretch = {seed: np.array(text.split(), float) for seed, text in texts.items() if text}
        cells.append(
            Cell(study, dataset, model, pred_len, loss, gamma, mse, mae, used_amp, stride, by_stretch)
        )
    return cells


def averages_of(cells: Sequence[Cell]) -> list[Cell]:
    groups = defaultdict(list)
    for cell in cells:
        groups[cell.study, cell.dataset, cell.model, cell.loss].append(cell)
    averages = []
    for (study, dataset, model, loss), group in groups.items():
        seeds = set.intersection(*(set(cell.mse) for cell in group))
        if seeds and tuple(cell.pred_len for cell in group) == horizons_of(dataset):
            mse = {seed: fmean(cell.mse[seed] for cell in group) for seed in seeds}
            mae = {seed: fmean(cell.mae[seed] for cell in group) for seed in seeds}
            used_amp = any(cell.used_amp for cell in group)
            averages.append(Cell(study, dataset, model, "avg", loss, "", mse, mae, used_amp))
    return averages


def spell_difference(difference: Difference | None) -> str:
    if difference is None:
        return ""
    if difference.margin is None:
        return f"{difference.mean:+.4f}"
    return f"{difference.mean:+.4f} ± {difference.margin:.4f}, {difference.verdict}"
