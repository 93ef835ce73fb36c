"""Quantiles for a model that has none: its forecast is the median, and a small network places the others."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from distdf.layers.normalization import measure
from distdf.layers.quantiles import normal_scores
from distdf.models import Context, Forecaster, QuantileForecaster

_WIDTH = 64
_LEAST_UNIT = 0.1  # of the training split's deviation, so that a flat window's interval can have a width


class QuantileHead(QuantileForecaster):
    """The gaps between neighbouring quantiles are positive, so they never cross. `levels` hold the median."""

    sums: Tensor

    def __init__(self, model: Forecaster, levels: Sequence[float]) -> None:
        super().__init__(model.options, model.shape)
        self.wraps(model)
        self.model, self.levels, steps = model, tuple(levels), model.shape.pred_len
        self.read = nn.Linear(model.shape.seq_len + steps + 1, _WIDTH)
        self.widen = nn.Linear(_WIDTH, steps * (len(levels) - 1))
        nn.init.zeros_(self.widen.weight)  # it starts from normal errors, of 0.7 of the window's spread
        nn.init.zeros_(self.widen.bias)
        # [level, gap]: the normal size of each gap between a level and the median, negative below it
        below = np.tri(len(levels), len(levels) - 1, -1) * np.diff(normal_scores(levels))
        self.register_buffer("sums", torch.tensor(below - below[self.levels.index(0.5)]).float(), False)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return self.model(history, context)

    def quantiles(self, history: Tensor, context: Context) -> Tensor:
        median = self.model(history, context).mT.float()
        level, spread = measure(history.mT)
        unit = spread + _LEAST_UNIT
        window = (torch.cat([history.mT, median.detach()], dim=2) - level) / unit
        hidden = nn.functional.gelu(self.read(torch.cat([window, unit.log()], dim=2)))
        # The series come last in memory: along so short an axis as the levels', nothing would be vectorised.
        factors = torch.addmm(self.widen.bias[:, None], self.widen.weight, hidden.flatten(0, 1).T)
        gaps = nn.functional.softplus(factors.float()).unflatten(0, (median.shape[2], -1))
        offsets = torch.bmm(self.sums.float().expand(len(gaps), -1, -1), gaps).unflatten(2, median.shape[:2])
        median, unit = (own.permute(2, 0, 1).contiguous()[:, None] for own in (median, unit))
        return torch.addcmul(median, offsets, unit).permute(2, 0, 3, 1)

    def encode(self, history: Tensor, context: Context) -> tuple[Tensor, Tensor]:
        return self.model.encode(history, context)

    def penalty(self) -> Tensor | None:
        return self.model.penalty()
