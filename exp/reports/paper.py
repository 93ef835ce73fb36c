"""The figures in the tables of the DistDF paper (Wang et al., ICLR 2026)."""

import csv
import functools
from pathlib import Path

METRICS = ("mse", "mae", "crps", "crps_sum")
# The tables of direct point forecasts, in the order in which they are searched.
DIRECT_TABLES = (
    "objectives",
    "backbones",
    "models",
    "multiscale",
    "ablation",
    "discrepancies",
    "history_length",
    "seeds",
)


def paper_figure(
    dataset: str, model: str, loss: str, seq_len: int, pred_len: int | str, table: str | None = None
) -> dict[str, float]:
    """The published errors by metric, or {}. `pred_len` may be "avg".

    Without `table`, they come from the first table of direct point forecasts that has them.
    """
    for name in (table,) if table else DIRECT_TABLES:
        if found := _published().get((name, dataset, model, loss, str(seq_len), str(pred_len))):
            return dict(found)
    return {}


@functools.cache
def _published() -> dict[tuple[str, ...], dict[str, float]]:
    key = ("table", "dataset", "model", "loss", "seq_len", "pred_len")
    with Path(__file__).with_name("paper_results.csv").open(newline="") as file:
        return {
            tuple(row[name] for name in key): {name: float(row[name]) for name in METRICS if row[name]}
            for row in csv.DictReader(file)
        }
