"""A few test forecasts in original units, for the run's plot and for reports."""

from typing import Any

import numpy as np
import torch

from distdf.exp.evaluation.units import Units
from distdf.exp.training.forward import ForwardStep

_PANELS = 3


def showcase(step: ForwardStep, units: Units) -> list[dict[str, Any]]:
    """Evenly spaced windows of the last target channels: chosen by place, never by their errors."""
    table, windows, shape = units.table, units.splits.test, step.shape
    chosen = torch.linspace(0, len(windows) - 1, _PANELS).round().long()
    starts, batch_size = windows.starts[chosen], getattr(step.model, "evaluation_batch", None) or _PANELS
    forecasts = torch.cat([forecast for _, forecast in step.over(windows, batch_size, chosen)])
    original = units.scaler(starts).inverse(units.floored(forecasts, starts).cpu().numpy())
    panels = []
    for place, (start, forecast) in enumerate(zip(starts.tolist(), original, strict=True)):
        target = (-1 - place) % len(table.targets)
        channel, rows = table.targets[target], np.arange(start - shape.seq_len, start + shape.pred_len)
        values = table.values[rows, channel]
        if table.observed is not None:
            values[~table.observed[rows, channel]] = np.nan
        series = next(series.id for series in table.series if start < series.stop)
        times = table.stamps(rows) if table.times is None else table.times[rows].tz_localize(None).astype(str)
        panels.append(
            {
                "title": table.columns[channel]
                + (f", series {', '.join(table.layout.id_parts(series))}" if series else ""),
                "times": times.tolist(),
                "history": values[: shape.seq_len].tolist(),
                "label": values[shape.seq_len :].tolist(),
                "forecast": forecast[:, target].tolist(),
            }
        )
    return panels
