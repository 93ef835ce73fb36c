"""How each of the paper's tables is laid out, and which published figures may stand beside ours."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from distdf.data_provider import CATALOGUE
from distdf.exp.reports.cells import Cell, Place, grouped, standard_horizons
from distdf.exp.reports.paper import DIRECT_TABLES, paper_figure
from distdf.exp.reports.runs import TUNED, Run

METHOD, BRIEF = ("model", "loss", "history"), ("model", "loss", "horizon")  # fields of `Place`


@dataclass(frozen=True)
class TableSpec:
    """The first three tuples name fields of `Place`. Cells that differ only in `contest` are ranked."""

    title: str
    rows: tuple[str, ...] = ("model", "dataset", "history", "horizon")
    columns: tuple[str, ...] = ("loss",)
    contest: tuple[str, ...] = ("loss",)
    always_label: tuple[str, ...] = ()
    figures: tuple[str, ...] = ()  # the kinds of figure that are this table's real subject
    averages_only: bool = False
    in_caption: tuple[str, ...] = ()  # rows' labels that move there if they never change

    def fitted(self, cells: Sequence[Cell]) -> "TableSpec":
        """Where each of several models has one objective, the models take the objectives' place."""
        models = grouped((cell.place for cell in cells), lambda place: place.model).values()
        if len(models) < 2 or any(len({place.loss for place in own}) > 1 for own in models):
            return self
        has_own_history = all(len({place.history for place in own}) == 1 for own in models)
        moved = METHOD if has_own_history else ("model", "loss")
        method = [field for field in moved if len({getattr(cell.place, field) for cell in cells}) > 1]

        def swapped(fields: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(
                new for old in fields for new in (method if old == "loss" else [] if old in moved else [old])
            )

        return replace(
            self, rows=swapped(self.rows), columns=swapped(self.columns), contest=swapped(self.contest)
        )

    def shown(self, cells: Sequence[Cell]) -> list[Cell]:
        """Among averages, a data set that has a single horizon shows that."""
        averaged = {cell.place.dataset for cell in cells if cell.is_average and self.averages_only}
        return [cell for cell in cells if cell.is_average or cell.place.dataset not in averaged]

    def rivalry(self, place: Place) -> Place:
        """What the cells that are ranked together have in common."""
        return place._replace(**dict.fromkeys(self.contest, ""))


_BY_MODEL: dict[str, Any] = {"rows": ("dataset", "history", "horizon"), "columns": ("model", "loss")}
_BY_HORIZON: dict[str, Any] = {"rows": ("model", "dataset", "history", "loss"), "columns": ("horizon",)}
LAYOUTS: dict[str | None, TableSpec] = {
    None: TableSpec("Forecasting results"),
    "objectives": TableSpec("Training objectives"),
    "ablation": TableSpec("Ablation", **_BY_HORIZON),
    "discrepancies": TableSpec("Discrepancies between joint distributions"),
    "models": TableSpec("Forecasting models", **_BY_MODEL, contest=("model", "loss")),
    "backbones": TableSpec("DistDF on different models", **_BY_MODEL, figures=("gains",)),
    "gamma": TableSpec("Sensitivity to gamma", **_BY_HORIZON, always_label=("gamma",), figures=("gamma",)),
    "history_length": TableSpec("History length", **_BY_MODEL),
    "seeds": TableSpec("Sensitivity to the seed", ("model", "history", "horizon"), ("dataset", "loss")),
    "multiscale": TableSpec("Multi-scale models", **_BY_MODEL),
    "autoregressive": TableSpec("Autoregressive forecasts", **_BY_MODEL),
    "probabilistic": TableSpec("Probabilistic forecasts", **_BY_MODEL),
    "leaderboard": TableSpec("Leaderboard", ("dataset", *METHOD), ("horizon",), METHOD),
    "showcases": TableSpec("Forecasts of DF and DistDF", figures=("forecasts",)),
    "convergence": TableSpec("Convergence", figures=("convergence",)),
    "averages": TableSpec("Averages over horizons", averages_only=True),
    "sensitivity": TableSpec("Sensitivity", **_BY_HORIZON, figures=("sensitivity", "gamma")),
    "efficiency": TableSpec("Efficiency", ("dataset", "horizon", *METHOD), (), METHOD, in_caption=BRIEF),
}
_DISTDF_VARIANTS = ("bures", "EMD", "MMD linear", "MMD RBF", "KL")
_LOSS_ORDER = (
    *("DF", "DistDF mean only", "DistDF covariance only", "DistDF"),
    *(f"DistDF {variant}" for variant in _DISTDF_VARIANTS),
    *("Time-o1", "FreDF", "Koopman", "DILATE", "Soft-DTW"),
)
_DATA_ORDER = ("ETTm1", "ETTm2", "ETTh1", "ETTh2", "ECL", "Traffic", "Weather", *CATALOGUE)
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e-?\d+)?)")


def method_name(place: Place, fields: Sequence[str], joint: str = " · ") -> str:
    """What a cell is called among those from which it differs in `fields`."""
    labels = place._replace(history=place.history and f"H = {place.history}")
    return joint.join(filter(None, (getattr(labels, field) for field in fields)))


def label_order(field: str, label: str) -> tuple[Any, ...]:
    """Sorts labels: well-known names in their usual order, numbers by value, averages last."""
    usual, name = {"loss": _LOSS_ORDER, "dataset": _DATA_ORDER}.get(field, ()), label.split(" (")[0]
    parts = [float(part) if place % 2 else part.lower() for place, part in enumerate(_NUMBER.split(label))]
    return usual.index(name) if name in usual else len(usual), parts, label


def _is_full_run(run: Run) -> bool:
    return bool(run.benchmark) and not (run.is_trial or run.is_shortened or run.hardships or run.own_code)


def published(cell: Cell, table: str | None) -> dict[str, float]:
    """The paper's errors for a cell, under our metrics' names, if both measured the same thing."""
    run = cell.example
    if table in ("gamma", "sensitivity") or not all(map(_is_full_run, cell.runs)):
        return {}
    if run.history == TUNED or (cell.is_average and cell.horizons != standard_horizons(run)):
        return {}
    model, rolled_out = run.model, bool(run.protocol.get("rollout_step"))
    source = table if table in DIRECT_TABLES else None
    if run.protocol.get("probabilistic"):
        if rolled_out or model != "SparseVQ" or run.settings.get("sample_stride", "1") != "1":
            return {}
        model, source = "D3U", "probabilistic"
    elif rolled_out:
        source = "autoregressive"
    horizon = "avg" if cell.is_average else run.pred_len
    figures = paper_figure(run.benchmark or "", model, run.loss, run.seq_len, horizon, source)
    return {"crps_sum_d3u" if name == "crps_sum" else name: value for name, value in figures.items()}
