"""`--test_horizons`: the first steps of the forecast, scored on all the windows of each shorter horizon."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from distdf.data_provider import Batch, calendar_marks
from distdf.exp.evaluation.units import Units
from distdf.exp.settings.config import Config
from distdf.exp.training.forward import ForwardStep
from distdf.exp.training.metrics import Errors
from distdf.models import Context


class ShorterHorizons:
    """Sees the test pass, then forecasts the last windows, in which only a shorter horizon has room."""

    def __init__(self, step: ForwardStep, units: Units, config: Config, batch_size: int) -> None:
        self.step, self.units, self.table, self.splits = step, units, units.table, units.splits
        self.stride, self.batch_size = config.training.eval_stride, batch_size
        horizons = config.shorter_horizons
        self.errors = {horizon: Errors(horizon, step.target_count) for horizon in sorted(set(horizons))}
        self.windows = dict.fromkeys(self.errors, 0)

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        for horizon, errors in self.errors.items():
            if horizon <= batch.label.shape[1]:
                observed = None if batch.observed is None else batch.observed[:, :horizon]
                errors.add(forecast[:, :horizon], batch.label[:, :horizon], observed)
                self.windows[horizon] += len(forecast)

    @torch.no_grad()
    def finish(self) -> dict[str, Any]:
        seen = self.splits.test.starts
        for horizon in reversed(self.errors):
            windows = self.splits.windows_of(2, horizon)
            order = torch.isin(windows.starts, seen, invert=True).nonzero()[:: self.stride, 0]
            for places in order.split(self.batch_size) if len(order) else ():
                batch, starts = windows.gather(places), windows.starts[places]
                context = Context(batch.history_marks, self._marks_from(starts), batch.position)
                self.add(0, batch, self.units.floored(self.step(batch.history, context), starts))
            seen = windows.starts
        scores = {
            str(horizon): {**errors.means(), "test_windows": self.windows[horizon]}
            for horizon, errors in self.errors.items()
        }
        return {"horizons": scores}

    def _marks_from(self, starts: Tensor) -> Tensor:
        """The model's whole horizon. Past a series' end the calendar goes on, and covariates stay."""
        table, steps = self.table, self.step.shape.pred_len
        stops = np.array([series.stop for series in table.series])
        ends = stops[np.searchsorted(stops, starts.numpy(), side="right")][:, None]
        rows = starts.numpy()[:, None] + np.arange(steps)
        marks = self.splits.marks[torch.from_numpy(np.minimum(rows, ends - 1))].cpu().numpy()
        for end in np.unique(ends[rows[:, -1] >= ends[:, 0]]) if table.marks.shape[1] else ():
            last = table.index[end - self.step.shape.seq_len : end]
            times = table.layout.clock.after(last, np.full(steps, len(last) - 1), np.arange(1, steps + 1))
            beyond = (ends == end) & (rows >= end)
            calendar = calendar_marks(times, table.layout.freq)
            marks[beyond, : calendar.shape[1]] = calendar[rows[beyond] - end]
        return torch.from_numpy(marks).to(self.step.runtime.device)
