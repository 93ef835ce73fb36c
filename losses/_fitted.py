"""Objectives that measure the error in a basis which they learn from the training split."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ._objective import Objective, Starts
from ._options import LossError


class FittedObjective(Objective):
    """Keeps the basis in a buffer, so that `state_dict` saves it and `to` moves it."""

    needs_fit = True
    basis: Tensor

    def __init__(self, options: Any = None) -> None:
        super().__init__(options)
        self.register_buffer("basis", torch.empty(0))

    def learn_basis(self, series: Tensor, starts: Tensor, horizon: int) -> Tensor:
        """From checked input on the CPU: the series in float64, and each label's first row, ascending."""
        raise NotImplementedError

    def fit(
        self, series: Tensor | np.ndarray, seq_len: int, pred_len: int, starts: Starts | None = None
    ) -> None:
        if self.options.gamma == 0:
            return
        series = _on_cpu(series).double()
        if series.ndim != 2 or not series.numel():
            raise LossError(
                f"{self.name} is fitted on a series [rows, channels], not on {list(series.shape)}."
            )
        if not series.isfinite().all():
            raise LossError(f"{self.name} cannot be fitted on missing or infinite values. Fill them first.")
        if seq_len < 0 or pred_len < 1:
            raise LossError(f"--seq_len {seq_len} and --pred_len {pred_len} do not describe a window.")
        last = len(series) - pred_len
        starts = (
            _on_cpu(np.arange(seq_len, last + 1) if starts is None else starts).long().flatten().sort().values
        )
        if not len(starts):
            raise LossError(
                f"{self.name} has no window to be fitted on: the series has {len(series)} rows, and one "
                f"window takes {seq_len + pred_len}. Shorten --seq_len or --pred_len."
            )
        if starts[0] < 0 or starts[-1] > last:
            raise LossError(
                f"Labels must start in rows 0 to {last}, not {int(starts[0])} to {int(starts[-1])}."
            )
        self.basis = self.learn_basis(series, starts, pred_len).to(self.basis)

    def basis_for(self, error: Tensor) -> Tensor:
        """The basis, on the error's device and in its precision."""
        if not self.basis.numel():
            raise LossError(f"{self.name} is not fitted: call loss.fit(series, seq_len, pred_len) first.")
        return self.basis.to(error)

    def other_shape(self, forecast: Tensor) -> LossError:
        return LossError(
            f"{self.name} was fitted for another horizon or other channels than this forecast's "
            f"({forecast.shape[1]} steps, {forecast.shape[2]} channels). Call fit again."
        )


def _on_cpu(values: Starts) -> Tensor:
    return values.detach().cpu() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
