"""How each of the paper's tables is laid out, and which published figures may stand beside ours."""

import re
from dataclasses import dataclass
from typing import Any

from distdf.data_provider import CATALOGUE
from distdf.exp.reports.cells import Cell, standard_horizons
from distdf.exp.reports.paper import DIRECT_TABLES, paper_figure


@dataclass(frozen=True)
class Layout:
    """The first three tuples name fields of `Place`. Cells that differ only in `contest` are ranked."""

    title: str
    rows: tuple[str, ...] = ("model", "dataset", "history", "horizon")
    columns: tuple[str, ...] = ("loss",)
    contest: tuple[str, ...] = ("loss",)
    always_label: tuple[str, ...] = ()
    figure: str | None = None  # the kind of figure that is this table's real subject


_BY_MODEL: dict[str, Any] = {"rows": ("dataset", "history", "horizon"), "columns": ("model", "loss")}
_BY_HORIZON: dict[str, Any] = {"rows": ("model", "dataset", "history", "loss"), "columns": ("horizon",)}
LAYOUTS: dict[str | None, Layout] = {
    None: Layout("Forecasting results"),
    "objectives": Layout("Training objectives"),
    "ablation": Layout("Aligning means and covariances", **_BY_HORIZON),
    "discrepancies": Layout("Discrepancies between joint distributions"),
    "models": Layout("Forecasting models", **_BY_MODEL, contest=("model", "loss")),
    "backbones": Layout("DistDF on different models", **_BY_MODEL, figure="gains"),
    "gamma": Layout("Sensitivity to gamma", **_BY_HORIZON, always_label=("gamma",), figure="gamma"),
    "history_length": Layout("History length", **_BY_MODEL),
    "seeds": Layout("Sensitivity to the seed", ("model", "history", "horizon"), ("dataset", "loss")),
    "multiscale": Layout("Multi-scale models", **_BY_MODEL),
    "autoregressive": Layout("Autoregressive forecasts", **_BY_MODEL),
    "probabilistic": Layout("Probabilistic forecasts", **_BY_MODEL),
    "leaderboard": Layout(
        "Leaderboard", ("dataset", "model", "loss", "history"), ("horizon",), ("model", "loss", "history")
    ),
    "showcases": Layout("Forecasts of DF and DistDF", figure="forecasts"),
    "convergence": Layout("Convergence", figure="convergence"),
}
_LOSS_ORDER = (
    *("DF", "DistDF mean only", "DistDF covariance only", "DistDF", "DistDF bures", "DistDF EMD"),
    *(
        "DistDF MMD linear",
        "DistDF MMD RBF",
        "DistDF KL",
        "Time-o1",
        "FreDF",
        "Koopman",
        "DILATE",
        "Soft-DTW",
    ),
)
_DATA_ORDER = tuple(
    dict.fromkeys(["ETTm1", "ETTm2", "ETTh1", "ETTh2", "ECL", "Traffic", "Weather", *CATALOGUE])
)
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e-?\d+)?)")


def label_order(field: str, label: str) -> tuple[Any, ...]:
    """Sorts labels: well-known names in their usual order, numbers by value, averages last."""
    usual, name = {"loss": _LOSS_ORDER, "dataset": _DATA_ORDER}.get(field, ()), label.split(" (")[0]
    parts = [float(part) if place % 2 else part.lower() for place, part in enumerate(_NUMBER.split(label))]
    return usual.index(name) if name in usual else len(usual), parts, label


def published(cell: Cell, table: str | None) -> dict[str, float]:
    """The paper's errors for a cell, under our metrics' names, if both measured the same thing."""
    run = cell.example
    if table == "gamma" or any(each.is_trial or each.benchmark is None for each in cell.runs):
        return {}
    if cell.is_average and cell.horizons != standard_horizons(run):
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
