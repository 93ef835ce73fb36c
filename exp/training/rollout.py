"""Autoregressive forecasts: a short-horizon model that is fed its own output."""

import dataclasses

import torch
from torch import Tensor

from distdf.models import Context, Forecaster


class Rollout(Forecaster):
    """Calls `model` until `pred_len` steps are forecast. Gradients flow through every call."""

    def __init__(self, model: Forecaster, pred_len: int) -> None:
        super().__init__(model.options, dataclasses.replace(model.shape, pred_len=pred_len))
        self.model = model
        self.wraps(model)
        self._penalties: list[Tensor] = []

    def forward(self, history: Tensor, context: Context) -> Tensor:
        seq_len, pred_len, step = self.shape.seq_len, self.shape.pred_len, self.model.shape.pred_len
        # The last call may reach past the horizon. Those steps are cut off, and repeat the last marks.
        overhang = context.horizon_marks[:, -1:].expand(-1, -pred_len % step, -1)
        marks = torch.cat([context.history_marks, context.horizon_marks, overhang], dim=1)
        pieces, self._penalties = [], []
        for done in range(0, pred_len, step):
            now = done + seq_len
            piece = self.model(
                history, Context(marks[:, done:now], marks[:, now : now + step], context.position + done)
            )
            pieces.append(piece)
            history = _join([history, piece])[:, -seq_len:]
            if (penalty := self.model.penalty()) is not None:
                self._penalties.append(penalty)
        return _join(pieces)[:, :pred_len]

    def penalty(self) -> Tensor | None:
        return torch.stack(self._penalties).mean() if self._penalties else None


def _join(pieces: list[Tensor]) -> Tensor:
    """Join along time, keeping the channel-major memory layout that batches have."""
    if len(pieces) == 1:
        return pieces[0]
    return torch.cat([piece.transpose(1, 2) for piece in pieces], dim=2).transpose(1, 2)
