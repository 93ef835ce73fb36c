"""What errors are measured in and against: each series' own scale, its floor and its last season."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distdf._devices import upload
from distdf.data_provider import Scaler, Spans, Splits, Table
from distdf.exp.training.metrics import Errors
from distdf.layers.seasons import last_season


class Units:
    """`starts` are the table rows at which windows' labels begin. Arrays are [series, targets]."""

    def __init__(self, table: Table, splits: Splits, allow_negative: bool = False) -> None:
        self.table, self.splits, self.spans = table, splits, Spans.of(table)
        self.std = splits.scaler.std[..., table.targets]  # of one series, without that axis
        self.channels = [table.columns[target] for target in table.targets]
        self.is_users_file = not table.layout.follows_benchmark
        self._floors = self._find_floors() if self.is_users_file and not allow_negative else None

    def series(self, starts: Tensor) -> Tensor:
        return torch.from_numpy(self.spans.numbers(starts.numpy()))

    def scaler(self, starts: Tensor) -> Scaler:
        """That of the targets, for these windows."""
        of_targets = Scaler(self.splits.scaler.mean[..., self.table.targets], self.std)
        return of_targets.of(self.spans.numbers(starts.numpy()))

    def errors(self, steps: int) -> Errors:
        return Errors(steps, len(self.channels), len(self.spans.ids))

    def floored(self, forecast: Tensor, starts: Tensor) -> Tensor:
        """[batch, steps, targets, ...], at least 0 in original units if its series always was."""
        if self._floors is None:
            return forecast
        floors = upload(self._floors[self.series(starts)][:, None], forecast.device)
        return forecast.maximum(floors if forecast.ndim == 3 else floors[..., None])

    def last_season(self, starts: Tensor, steps: int) -> Tensor:
        """The seasonal naive forecast, however long the history. With less than a season, the last value."""
        rows = starts - torch.from_numpy(self.spans.starts)[self.series(starts)]
        repeated = last_season(self.table.season, rows.numpy(), steps)
        return self.splits.at(starts[:, None] + torch.from_numpy(repeated))

    def scores(self, errors: Errors) -> dict[str, Any]:
        """The errors in all, standardised and in original units; MASE; and each channel's MAE."""
        by_channel = errors.means(self.std, axis=1)["mae"]
        overall = {**errors.means(), "original_units": errors.means(self.std)}
        return {**overall, "mase": _mean(self._mase(errors)), "channel_mae": by_channel}

    def report(self, errors: Errors) -> dict[str, Any]:
        """`scores`, and the errors of each channel, step and series."""
        mase, original = self._mase(errors), errors.means(self.std, axis=1)
        channels = {"name": self.channels, **errors.means(axis=1), "original_units": original}
        channels["mase"] = [_mean(column) for column in mase.T]
        report = {**self.scores(errors), "per_channel": channels, "per_step": errors.means(axis=0)}
        if len(self.spans.ids) > 1:
            squared, absolute, count = errors.by_series()
            with np.errstate(invalid="ignore"):  # a series may have no test window
                original = {"mse": squared / count * self.std**2, "mae": absolute / count * self.std}
            report["per_series"] = {
                "id": self.spans.ids,
                "mase": mase.tolist(),
                "original_units": {name: values.tolist() for name, values in original.items()},
            }
        return report

    @property
    def mase_weights(self) -> np.ndarray:
        """From a standardised absolute error to a scaled one; NaN where the training rows are constant."""
        return self.std / np.where(self._naive_error > 0, self._naive_error, np.nan)

    def _mase(self, errors: Errors) -> np.ndarray:
        _, absolute, count = errors.by_series()
        with np.errstate(invalid="ignore"):  # a series may have no test window
            return absolute / count * self.mase_weights

    @functools.cached_property
    def _naive_error(self) -> np.ndarray:
        """The mean change over one season in the training rows, or over one step where those are too few."""
        table, spans = self.table, self.spans
        rows, changes = self.splits.rows_through(0, spans), []
        for lag in (table.season, 1):
            lag = min(lag, len(table.values))
            counts = (spans.leading(rows) & ~spans.leading(np.minimum(rows, lag)))[:, None]
            if table.observed is not None:
                seen = table.observed[:, table.targets]
                counts = counts & seen & np.roll(seen, lag, axis=0)
            counts = np.broadcast_to(counts, (len(counts), len(table.targets)))
            columns = (table.values[:, target] for target in table.targets)
            means = [
                spans.mean(np.abs(values - np.roll(values, lag)), where)
                for values, where in zip(columns, counts.T, strict=True)
            ]
            changes.append(np.column_stack(means))
            if changes[0].all():
                break
        return np.where(changes[0] > 0, changes[0], changes[-1])

    def _find_floors(self) -> Tensor | None:
        """Told from the rows before the test split."""
        spans, targets = self.spans, self.table.targets
        before = spans.leading(self.splits.rows_through(1, spans))
        was_negative = np.logical_or.reduceat(
            (self.table.values < 0)[:, targets] & before[:, None], spans.starts
        )
        zero = -self.splits.scaler.mean[..., targets] / self.std
        return (
            None
            if was_negative.all()
            else torch.tensor(np.where(was_negative, -np.inf, zero), dtype=torch.float32)
        )


def _mean(values: np.ndarray) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmean(values))
