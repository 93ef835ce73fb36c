"""The training rows that a model may learn from: all of them, or with `--percent` the first few."""

from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from distdf.data_provider import Splits
from distdf.exp.errors import UsageError
from distdf.exp.training.building import past_of
from distdf.models import Forecaster, Past


class TrainingRows:
    """Of each series' n training rows, the first H + ⌊(n - H)·percent/100⌋, with H the look-back."""

    def __init__(self, splits: Splits, percent: float) -> None:
        self.splits, self.windows, self._is_whole = splits, splits.train, percent == 100
        if self._is_whole:
            return
        edges, history, horizon = past_of(splits).edges, splits.train.seq_len, splits.train.pred_len
        share = Fraction(str(percent)) / 100  # a float would round 29% of 100 rows down to 28
        self._rows = edges[:, 1] - edges[:, 0]
        self._kept = np.array([min(n, history + int((n - history) * share)) for n in self._rows.tolist()])
        counts, self._counts = (
            np.maximum(own - history - horizon + 1, 0) for own in (self._rows, self._kept)
        )
        if not self._counts.any():
            least = np.ceil(1000 * horizon / (self._rows.max() - history)) / 10
            raise UsageError(
                f"--percent {percent:g} leaves {self._kept.max():,} training rows, and one window takes "
                f"{history + horizon:,}. Give at least --percent {least:g}, or a shorter --pred_len."
            )
        self.windows = splits.train.moved(splits.train.starts[_leading(counts, self._counts)], horizon)

    def series(self) -> tuple[Tensor, Tensor | None]:
        """As `Splits.training_series`."""
        series, starts = self.splits.training_series()
        if self._is_whole:
            return series, starts
        firsts = self._kept.cumsum() - self._kept + self.windows.seq_len
        starts = torch.from_numpy(_ranges(firsts, self._counts))
        return series[_leading(self._rows, self._kept)], starts

    def solve(self, model: Forecaster) -> list[str]:
        """Let the model `solve`. With few rows, it holds out their last fifth for its choices."""
        past = past_of(self.splits)
        if self._is_whole:
            return model.solve(past)
        rows, ends = _ranges(past.edges[:, 0], self._kept), self._kept.cumsum()
        edges = np.column_stack([ends - self._kept, ends - self._kept // 5, ends])
        values, known = past.values.take(rows, axis=1), past.known.take(rows, axis=1)
        return model.solve(Past(values, known, edges, past.targets, past.position[rows]), on_all_rows=True)


def _leading(lengths: np.ndarray, counts: np.ndarray) -> Tensor:
    """The places of the first `counts` items in each of consecutive groups of these `lengths`."""
    return torch.from_numpy(_ranges(lengths.cumsum() - lengths, counts))


def _ranges(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [np.arange(one, one + count, dtype=np.int64) for one, count in zip(firsts, counts, strict=True)]
    )
