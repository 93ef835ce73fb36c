"""Batches of windows, gathered from a series that lives once on the device."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from distdf._devices import paths_for, upload


class Batch(NamedTuple):
    """`history` and `label` are standardised, and are transposed views of [batch, channel, time] memory."""

    history: Tensor  # [batch, seq_len, channels]
    label: Tensor  # [batch, pred_len, targets]
    history_marks: Tensor  # [batch, seq_len, marks]
    horizon_marks: Tensor  # [batch, pred_len, marks]
    position: Tensor  # [batch], of the first label step
    observed: Tensor | None  # like `label`, False where it was filled; None when the table has no such cell


class _Runs:
    """The runs of `length` consecutive rows of a tensor."""

    def __init__(self, values: Tensor, length: int) -> None:
        self.values, self.device = values, values.device
        self.steps = torch.arange(length, device=values.device)
        # Every run is a row of this overlapping view, so that a gather is one memcpy a run.
        self.overlapping = values.unfold(0, length, 1).movedim(-1, 1)

    def at(self, firsts: Tensor) -> Tensor:
        """`firsts` [runs] → [runs, length, ...]"""
        if paths_for(self.device).cpu_kernels:
            return self.overlapping.index_select(0, firsts)
        rows = firsts.unsqueeze(1) + self.steps
        return self.values.index_select(0, rows.view(-1)).unflatten(0, rows.shape)


class _ChannelSlices:
    """Slices of some channels of a [channel, time] tensor, each `length` long and `shift` from its start."""

    def __init__(self, series: Tensor, channels: Tensor, shift: int, length: int) -> None:
        self.runs = _Runs(series.view(-1), length)
        self.offsets = channels * series.shape[1] + shift
        self.shape = (len(channels), length)

    def at(self, starts: Tensor) -> Tensor:
        """`starts` [batch, 1] → [batch, length, channels]"""
        return self.runs.at((starts + self.offsets).view(-1)).view(-1, *self.shape).mT


@dataclass(eq=False, repr=False)
class Windows:
    """The windows of one split."""

    series: Tensor  # [channels, rows]
    observed: Tensor | None  # like `series`
    marks: Tensor  # [rows, marks]
    position: Tensor  # [rows]
    targets: list[int]
    starts: Tensor  # on the CPU: the table row of each one's first label step
    seq_len: int
    pred_len: int

    def __post_init__(self) -> None:
        series, seen, steps = self.series, self.observed, self.pred_len
        self.channels, self._device_starts = len(series), self.starts.to(series.device)
        targets = torch.tensor(self.targets, device=series.device)
        channels = torch.arange(len(series), device=series.device)
        self._history = _ChannelSlices(series, channels, -self.seq_len, self.seq_len)
        self._label = _ChannelSlices(series, targets, 0, steps)
        self._observed = None if seen is None else _ChannelSlices(seen, targets, 0, steps)
        self._marks = _Runs(self.marks, self.seq_len + steps)

    def __len__(self) -> int:
        return len(self.starts)

    def positions(self) -> Tensor:
        """The `Batch.position` of every window."""
        return self.position.index_select(0, self._device_starts)

    def gather(self, indices: Tensor) -> Batch:
        return self._batch_at(self._device_starts.index_select(0, upload(indices, self.position.device)))

    def batches(
        self, batch_size: int, order: Tensor | None = None, drop_last: bool = False
    ) -> Iterator[Batch]:
        """The windows in time order, or those that `order` lists."""
        starts = self._device_starts
        if order is not None:
            starts = starts.index_select(0, order.to(starts.device))
        stop = len(starts) - len(starts) % batch_size if drop_last else len(starts)
        for first in range(0, stop, batch_size):
            yield self._batch_at(starts[first : first + batch_size])

    def pairs(self, batch_size: int, order: Tensor) -> Iterator[Batch]:
        """Batches in which each channel has its own window: `order` and `position` are [batch, channels].

        They suit a model that reads neither marks nor other channels, and so come without marks.
        """
        starts = self.starts[order]
        on_device = (
            part.to(self.position.device).split(batch_size) for part in (starts, starts[:, self.targets])
        )
        for own, of_targets in zip(*on_device, strict=True):
            marks = [self.marks.new_empty(len(own), steps, 0) for steps in (self.seq_len, self.pred_len)]
            observed = None if self._observed is None else self._observed.at(of_targets)
            history, label = self._history.at(own), self._label.at(of_targets)
            yield Batch(history, label, marks[0], marks[1], self.position[own], observed)

    def moved(self, starts: Tensor, pred_len: int) -> "Windows":
        """Other windows of the same table, on the same memory."""
        return replace(self, starts=starts, pred_len=pred_len)

    def every(self, stride: int) -> "Windows":
        """Every `stride`-th window, on the same memory."""
        return self.moved(self.starts[::stride], self.pred_len)

    def _batch_at(self, starts: Tensor) -> Batch:
        column = starts.unsqueeze(1)
        marks = self._marks.at(starts - self.seq_len)
        history_marks, horizon_marks = marks.split_with_sizes([self.seq_len, self.pred_len], dim=1)
        return Batch(
            history=self._history.at(column),
            label=self._label.at(column),
            history_marks=history_marks,
            horizon_marks=horizon_marks,
            position=self.position.index_select(0, starts),
            observed=None if self._observed is None else self._observed.at(column),
        )
