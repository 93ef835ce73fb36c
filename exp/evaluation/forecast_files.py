"""Test forecasts on disk, written batch by batch: a dated long table, and upstream's arrays."""

from typing import IO, Any

import numpy as np
import pandas as pd
from torch import Tensor

from distdf.data_provider import Batch, Table, Windows, as_plain_text
from distdf.exp.evaluation.units import Units
from distdf.exp.settings.config import Config

_ROWS_PER_WRITE = 1 << 19


class ForecastTable:
    """One row for each window, step and channel, in original units. A filled-in label is left empty."""

    def __init__(self, file: IO[bytes], units: Units, windows: Windows) -> None:
        self.file, self.units, self.starts, table = file, units, windows.starts, units.table
        self.channels = np.array([as_plain_text(name) for name in units.channels], dtype=object)
        self.ids = np.array([as_plain_text(own or "") for own in units.spans.ids], dtype=object)
        self.stamps = np.asarray(table.index.astype(str), dtype=object)  # at once, so all have one format

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        for part in forecast.cpu().split(max(1, _ROWS_PER_WRITE // forecast[0].numel())):
            frame = self._frame(self.starts[first : first + len(part)], part.numpy())
            frame.to_csv(self.file, header=first == 0, index=False, lineterminator="\n")
            first += len(part)

    def _frame(self, starts: Tensor, forecast: np.ndarray) -> pd.DataFrame:
        table, targets = self.units.table, np.array(self.units.table.targets)
        window, step, channel = np.indices(forecast.shape).reshape(3, -1)
        rows = starts.numpy()[window] + step
        label = table.values[rows, targets[channel]]
        if table.observed is not None:
            label[~table.observed[rows, targets[channel]]] = np.nan
        return pd.DataFrame(
            {
                **({"series": self.ids[self.units.spans.numbers(rows)]} if table.layout.id_col else {}),
                "cutoff": self.stamps[rows - step - 1],
                "time": self.stamps[rows],
                "step": step + 1,
                "channel": self.channels[channel],
                "forecast": self.units.scaler(starts).inverse(forecast).ravel(),
                "label": label,
            }
        )

    def finish(self) -> dict[str, Any]:
        return {}


def upstream_order(config: Config, table: Table) -> list[int]:
    """The targets as upstream's arrays have them: with the target channel last."""
    last = config.data.target or ("OT",)
    return sorted(range(len(table.targets)), key=lambda place: table.columns[table.targets[place]] in last)


class ForecastArrays:
    """pred.npy and true.npy, [windows, steps, channels], and metrics.npy. Each file is optional."""

    def __init__(self, files: dict[str, IO[bytes]], units: Units, windows: Windows, config: Config) -> None:
        self.files, self.units, self.starts, self.output = files, units, windows.starts, config.output
        self.channel_order = upstream_order(config, units.table)
        self.sums, self.labels, self.zeros = np.zeros(5), 0, 0

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        predicted, true = forecast.cpu().numpy(), batch.label.cpu().numpy()
        if self.output.inverse:
            scaler = self.units.scaler(self.starts[first : first + len(forecast)])
            predicted, true = scaler.inverse(predicted), scaler.inverse(true)
        for name, values in (("pred.npy", predicted), ("true.npy", true)):
            if file := self.files.get(name):
                if first == 0:
                    shape = len(self.starts), *values.shape[1:]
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
        if file := self.files.get("metrics.npy"):
            mae, mse, mape, mspe = self.sums[:4] / self.labels
            mre = [mape] if self.output.output_mre else []  # two names for the mean of |error / label|
            np.save(file, [mae, mse, np.sqrt(mse), mape, mspe, *mre])
        if 0 < self.zeros < self.labels:
            return {
                "zero_labels": self.zeros,
                "mape_without_zeros": self.sums[4] / (self.labels - self.zeros),
            }
        return {}
