"""The report's numbers at full precision, as frames of one row a run, a cell or a comparison."""

from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

import pandas as pd

from distdf.exp.reports.cells import Cell, varying
from distdf.exp.reports.comparisons import Comparison
from distdf.exp.reports.layouts import published
from distdf.exp.reports.runs import Run
from distdf.exp.reports.style import Style
from distdf.exp.reports.tables import measured_errors

_LABELS = ("dataset", "model", "loss", "seq_len", "pred_len")


def runs_frame(runs: Sequence[Run]) -> pd.DataFrame:
    """Every flag that varies has a column, even where only some models or objectives have it."""
    flags = ["gamma", "learning_rate", "precision", *varying([run.all_settings for run in runs])]
    rows = [
        {
            **{name: getattr(run, name) for name in (*_LABELS, "seed")},
            **{name: run.metrics.get(name) for name in ("mse", "mae")},
            "command": run.command,
            "val_mse": run.metrics.get("val_mse"),
            "status": run.status,
            "trial": int(run.is_trial),
            **{name: run.all_settings.get(name) for name in flags},
            **run.protocol,
            "folder": run.folder and run.folder.name,
            **run.metrics,
            **({"fold": run.fold} if run.fold else {}),
            **({"cut_from": run.cut_from} if run.cut_from else {}),
            **({"has_seen_data": 1} if run.has_seen_data else {}),
        }
        for run in runs
    ]
    return pd.DataFrame(rows, dtype=object).where(pd.notna, "")


def cells_frame(cells: Sequence[Cell], table: str | None, style: Style) -> pd.DataFrame:
    rows, metrics = [], measured_errors(cells, style)
    for cell in cells:
        row, paper = {**_labels(cell), "seeds": len(cell.by_seed("mse"))}, published(cell, table)
        for metric in metrics:
            errors = list(cell.by_seed(metric).values())
            row[metric] = fmean(errors) if errors else None
            row[f"{metric}_std"] = stdev(errors) if len(errors) > 1 else None
            row[f"{metric}_paper"] = paper.get(metric)
        rows.append({**row, "trouble": cell.trouble, "has_seen_data": int(cell.has_seen_data)})
    return pd.DataFrame(rows)


def differences_frame(comparisons: Sequence[Comparison], style: Style) -> pd.DataFrame:
    rows = []
    for each in comparisons:
        for metric in measured_errors([each.cell], style):
            row = _labels(each.cell) | {"baseline": getattr(each.baseline.place, each.part), "metric": metric}
            if found := each.difference(metric):
                (low, high), p = found.interval or (None, None), each.p_values[metric]
                row |= {"seeds": found.seeds, "difference": found.mean, "percent": found.percent}
                row |= {"low": low, "high": high, "p": p.seeds, "p_holm": p.holm, "p_windows": p.windows}
            rows.append({**row, "verdict": each.verdict(metric)})
    columns = [*_LABELS, "baseline", "metric", "seeds", "difference", "percent", "low", "high", "verdict"]
    columns += ["p", "p_holm", "p_windows"]
    return pd.DataFrame(rows, columns=columns, dtype=object).where(pd.notna, "")


def _labels(cell: Cell) -> dict[str, Any]:
    return dict(zip(_LABELS, cell.place[:5], strict=True))
