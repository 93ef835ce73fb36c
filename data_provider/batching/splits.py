"""A table, standardised on its training rows and cut into the windows of three splits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distdf._devices import upload
from distdf.data_provider.batching.partition import SPLIT_NAMES, Partition, require_windows
from distdf.data_provider.batching.scales import Scaler, Scales, Spans
from distdf.data_provider.batching.windows import Windows
from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.tables.table import Table, format_stamp

BLOCK_CELLS = 1 << 20  # channels are scaled a few at a time, so that no float64 copy of the table is made
OUTGROWN = 20  # training deviations, as the root mean square of the later rows


@dataclass(frozen=True, eq=False)
class Splits:
    train: Windows
    val: Windows
    test: Windows
    scaler: Scaler
    summary: list[str]  # each split's dates and number of windows, for people
    bounds: dict[str, Any]  # the same for JSON
    _partition: Partition
    marks: Tensor  # [rows, marks], the covariates last
    scales: Scales | None  # on a user's file

    def training_series(self) -> tuple[Tensor, Tensor | None]:
        """The standardised training rows [rows, targets], and the rows among them at which labels start.

        The second is None for one series, where every row after the first history starts a label.
        """
        rows = torch.from_numpy(self._partition.rows(0))
        series = self.train.series.index_select(1, rows.to(self.train.series.device))[self.train.targets].T
        is_one = len(self._partition.edges) == 1
        return series, None if is_one else torch.searchsorted(rows, self.train.starts)

    def windows_of(self, split: int, pred_len: int) -> Windows:
        """The windows of the training (0), validation (1) or test (2) split at another horizon."""
        starts = self._partition.starts(split, self.train.seq_len, pred_len)
        return self.train.moved(torch.from_numpy(starts), pred_len)

    def rows_through(self, split: int, spans: Spans) -> np.ndarray:
        """How many rows each series has up to the end of a split."""
        return spans.rows_in(self._partition.edges[:, 0], self._partition.edges[:, split + 1])

    def at(self, rows: Tensor) -> Tensor:
        """The standardised targets at `rows` [batch, steps], as [batch, steps, targets]."""
        series = self.train.series
        rows, targets = (upload(own, series.device) for own in (rows, torch.tensor(self.train.targets)))
        return series[targets[:, None], rows[:, None]].mT

    def before_test(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[int], np.ndarray]:
        """Standardised channels and covariates [columns, rows], `Partition.edges`, targets and positions.

        The test rows are taken out, so that nothing can be chosen on them.
        """
        starts, training_ends, ends, _ = self._partition.edges.T
        kept = np.sort(np.concatenate([self._partition.rows(0), self._partition.rows(1)]))
        moved = (ends - starts).cumsum() - ends
        edges = np.column_stack([starts, training_ends, ends]) + moved[:, None]
        known_count = self.scales.known_scaler.mean.shape[1] if self.scales else 0
        columns = self.marks[:, self.marks.shape[1] - known_count :].T
        values, known = (part.cpu().numpy().take(kept, axis=1) for part in (self.train.series, columns))
        return values, known, edges, self.train.targets, self.train.position.cpu().numpy()[kept]


def split_table(
    table: Table,
    options: DataOptions,
    seq_len: int,
    pred_len: int,
    device: str | torch.device = "cpu",
    scales: Scales | None = None,
) -> Splits:
    """`scales` are those of a stored run on this very table. By default they are measured."""
    partition = require_windows(table, options, seq_len, pred_len)
    scaler, scales = _measured(table, partition, seq_len, scales)
    standardised = _by_series(table, table.values, scaler)
    _refuse_overflow(table, standardised, scaler)
    tensors = _tensors_of(table, standardised, scales, device)

    windows, summary, bounds = [], [], {}
    for split, (key, name) in enumerate(zip(("train", "val", "test"), SPLIT_NAMES, strict=True)):
        rows, starts = partition.rows(split), torch.from_numpy(partition.starts(split, seq_len, pred_len))
        if table.observed is not None and not table.observed[rows][:, table.targets].any():
            raise DataError(
                f"The {name} rows have no value of {listed(table.layout.targets)}. Change --split."
            )
        windows.append(Windows(*tensors, table.targets, starts, seq_len, pred_len))
        stamps = table.stamps(rows)
        first, last = format_stamp(stamps.min()), format_stamp(stamps.max())
        bounds[key] = {"first": first, "last": last, "rows": len(rows), "windows": len(starts)}
        sizes = f"{counted(len(rows), 'row')}, {counted(len(starts), 'window')}"
        summary.append(f"{name.capitalize()}: {first} to {last}, {sizes}")
    unused = np.flatnonzero(partition.window_counts(seq_len, pred_len).sum(axis=0) == 0)
    if len(unused):
        summary.append(f"Too short for any window: series {listed(table.series[i].id for i in unused)}")
    summary += _outgrown(table, standardised, partition)
    train, val, test = windows
    return Splits(train, val, test, scaler, summary, bounds, partition, train.marks, scales)


def windows_at(
    table: Table, scales: Scales, starts: np.ndarray, seq_len: int, pred_len: int, device: torch.device
) -> Windows:
    """The windows whose labels begin at the rows `starts` of a table that is not split."""
    tensors = _tensors_of(table, _by_series(table, table.values, scales.scaler), scales, device)
    return Windows(*tensors, table.targets, torch.from_numpy(starts), seq_len, pred_len)


def _outgrown(table: Table, standardised: np.ndarray, partition: Partition) -> list[str]:
    """A line on the targets whose scale is so small that their errors will outweigh all others."""
    later = standardised[np.array(table.targets)[:, None], np.append(partition.rows(1), partition.rows(2))]
    sizes = np.sqrt(np.einsum("ij,ij->i", later, later, dtype=float) / later.shape[1])
    if not (sizes > OUTGROWN).any():
        return []
    names = listed(np.array(table.columns, object)[table.targets][sizes > OUTGROWN], 4)
    return [
        f"Almost constant in training, beside the later rows: {names}. Those lie up to {sizes.max():,.0f} "
        "deviations away, and will dominate the MSE."
    ]


def _tensors_of(
    table: Table, standardised: np.ndarray, scales: Scales | None, device: str | torch.device
) -> tuple[Tensor, Tensor | None, Tensor, Tensor]:
    """What `Windows` are gathered from: the series, the observed cells, the marks and the positions."""
    marks = table.marks
    if scales and table.known.shape[1]:
        marks = np.hstack([marks, _by_series(table, table.known, scales.known_scaler).T])
    observed = None if table.observed is None else torch.from_numpy(table.observed.T.copy()).to(device)
    series, marks_there, position = (
        torch.from_numpy(np.require(part, requirements=["C", "W"])).to(device)
        for part in (standardised, marks, table.position)
    )
    return series, observed, marks_there, position


def _by_series(table: Table, values: np.ndarray, scaler: Scaler) -> np.ndarray:
    """`values` [rows, columns] in each series' own units, or in those of all, as float32 [columns, rows]."""
    spans, standardised = Spans.of(table), np.empty(values.shape[::-1], np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in _blocks(values):
            own = scaler.mean[..., block], scaler.std[..., block]
            mean, std = map(spans.spread, own) if scaler.mean.ndim == 2 else own
            standardised[block] = ((values[:, block] - mean) / std).T
    return standardised


def _blocks(values: np.ndarray) -> list[slice]:
    width = max(1, BLOCK_CELLS // len(values))
    return [slice(first, first + width) for first in range(0, values.shape[1], width)]


def _measured(table: Table, partition: Partition, seq_len: int, scales: Scales | None) -> tuple:
    """The `Scaler` of the observed training cells and, on a user's file, each series' `Scales`."""
    if table.layout.follows_benchmark:
        scales = None
    elif not scales:
        spans = Spans.of(table)
        # A series that begins too late for training is measured on the history of its first window.
        least = np.minimum(seq_len, spans.stops - spans.starts)
        rows, before_test = (spans.rows_in(*partition.edges.T[[0, end]]) for end in (1, 2))
        scales = Scales.measure(table, np.maximum(rows, least), before_test)
    if scales and len(scales.ids) > 1:
        return scales.scaler, scales
    rows, (mean, std) = partition.rows(0), np.empty((2, table.values.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        for block in _blocks(table.values):
            training = table.values[:, block].T.take(rows, axis=1)
            seen = True if table.observed is None else table.observed[rows, block].T
            mean[block], std[block] = training.mean(axis=1, where=seen), training.std(axis=1, where=seen)
    # Rounding gives a constant channel a deviation near 1e-16 of its mean, which is not a scale.
    std[std <= 1e-13 * np.abs(mean)] = 1
    if scales:
        scales.scaler.mean[0], scales.scaler.std[0] = mean, std
    return Scaler(mean, std), scales


def _refuse_overflow(table: Table, standardised: np.ndarray, scaler: Scaler) -> None:
    is_finite = np.isfinite(standardised).all(axis=1) & np.isfinite(np.atleast_2d(scaler.std)).all(axis=0)
    if not is_finite.all():
        channel = int(is_finite.argmin())
        largest = table.values[np.abs(table.values[:, channel]).argmax(), channel]
        raise DataError(
            f"Column {quoted(table.columns[channel])} holds {largest}, too large to compute with. "
            f"If it stands for a missing value, add --na_values={largest}"
        )
