"""Test forecasts on disk, written batch by batch: a dated long table, and upstream's arrays."""

from typing import IO, Any

import numpy as np
import pandas as pd
from torch import Tensor

from distdf.data_provider import Batch, Scaler, Spans, Table, Windows, as_plain_text

_ROWS_PER_WRITE = 1 << 19


class ForecastTable:
    """One row for each window, step and channel, in original units. A filled-in label is left empty."""

    def __init__(self, file: IO[bytes], table: Table, windows: Windows, scaler: Scaler) -> None:
        self.file, self.table, self.scaler, self.starts = file, table, scaler, windows.starts.numpy()
        self.channels = np.array(
            [as_plain_text(table.columns[target]) for target in table.targets], dtype=object
        )
        self.ids = np.array([as_plain_text(series.id or "") for series in table.series], dtype=object)
        self.spans = Spans.of(table)
        self.stamps = np.asarray(table.index.astype(str), dtype=object)  # at once, so all have one format

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        for part in forecast.cpu().split(max(1, _ROWS_PER_WRITE // forecast[0].numel())):
            frame = self._frame(self.starts[first : first + len(part)], part.numpy())
            frame.to_csv(self.file, header=first == 0, index=False, lineterminator="\n")
            first += len(part)

    def _frame(self, starts: np.ndarray, forecast: np.ndarray) -> pd.DataFrame:
        table, targets = self.table, np.array(self.table.targets)
        window, step, channel = np.indices(forecast.shape).reshape(3, -1)
        rows = starts[window] + step
        label = table.values[rows, targets[channel]]
        if table.observed is not None:
            label[~table.observed[rows, targets[channel]]] = np.nan
        series = np.searchsorted([series.stop for series in table.series], rows, side="right")
        return pd.DataFrame(
            {
                **({"series": self.ids[series]} if table.layout.id_col else {}),
                "cutoff": self.stamps[starts[window] - 1],
                "time": self.stamps[rows],
                "step": step + 1,
                "channel": self.channels[channel],
                "forecast": self.scaler.of(self.spans.numbers(starts))
                .inverse(forecast, table.targets)
                .ravel(),
                "label": label,
            }
        )

    def finish(self) -> dict[str, Any]:
        return {}


class ForecastArrays:
    """pred.npy and true.npy, [windows, steps, channels], and metrics.npy. Each file is optional."""

    def __init__(
        self,
        files: dict[str, IO[bytes]],
        scaler: Scaler | None,
        channel_order: list[int],
        with_mre: bool,
        series: np.ndarray,
    ) -> None:
        """`scaler`, if given, takes the forecasts back to the original units of each window's `series`."""
        self.files, self.series, self.scaler, self.channel_order = files, series, scaler, channel_order
        self.sums, self.labels, self.zeros, self.with_mre = np.zeros(5), 0, 0, with_mre

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        predicted, true = forecast.cpu().numpy(), batch.label.cpu().numpy()
        if self.scaler:
            scaler = self.scaler.of(self.series[first : first + len(forecast)])
            predicted, true = scaler.inverse(predicted), scaler.inverse(true)
        for name, values in (("pred", predicted), ("true", true)):
            if file := self.files.get(name):
                if first == 0:
                    shape = len(self.series), *values.shape[1:]
                    header = {"descr": "<f4", "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(file, header)
                file.write(values[..., self.channel_order].astype("<f4").tobytes())
        if batch.observed is not None:
            predicted, true = (values[batch.observed.cpu().numpy()] for values in (predicted, true))
        with np.errstate(all="ignore"):  # a label of 0 gives an infinite percentage, as upstream
            absolute = np.abs(predicted - true)
            relative = absolute / np.abs(true)
            terms = absolute, absolute**2, relative, relative**2, relative[true != 0]
            self.sums += [own.sum(dtype=np.float64) for own in terms]
        self.labels += true.size
        self.zeros += int((true == 0).sum())

    def finish(self) -> dict[str, Any]:
        if file := self.files.get("metrics"):
            mae, mse, mape, mspe = self.sums[:4] / self.labels
            mre = [mape] if self.with_mre else []  # two names for the mean of |error / label|
            np.save(file, [mae, mse, np.sqrt(mse), mape, mspe, *mre])
        if 0 < self.zeros < self.labels:
            return {
                "zero_labels": self.zeros,
                "mape_without_zeros": self.sums[4] / (self.labels - self.zeros),
            }
        return {}
