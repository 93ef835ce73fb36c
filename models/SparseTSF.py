"""SparseTSF: one tiny map extends the subsequence of each position within the period.

Lin et al., "SparseTSF: Modeling Long-term Time Series Forecasting with 1k Parameters", ICML 2024; the `mlp`
form is from its journal version. Output and input gradient match the authors' implementation.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from distdf._checks import Checked, Count
from distdf._devices import paths_for
from distdf.layers.circulant import circulant
from distdf.layers.linear import TimeLinear
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_multiple

PUBLISHED_PERIOD = 24
LONGEST_FOLDED = 128  # up to this history, the linear form is faster as one dense matrix


@dataclass(frozen=True)
class Options(Checked):
    period_len: Annotated[
        Count | None, "rows in the period (default: the longest that divides the season and both lengths)"
    ] = None
    model_type: Annotated[Literal["linear", "mlp"], "what extends a subsequence"] = "mlp"
    d_model: Annotated[Count, "hidden width of the mlp"] = 128


class Model(Forecaster):
    source = "Lin et al., ICML 2024"
    unchanged: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        season = shape.season if shape.season > 1 else PUBLISHED_PERIOD
        self.period = options.period_len or math.gcd(season, shape.seq_len, shape.pred_len)
        require_multiple("seq_len", shape.seq_len, "period_len", self.period)
        require_multiple("pred_len", shape.pred_len, "period_len", self.period)
        self.reach = self.period // 2
        taps, past, future = 2 * self.reach + 1, shape.seq_len // self.period, shape.pred_len // self.period
        self.kernel = nn.Parameter((2 * torch.rand(taps) - 1) / taps**0.5)
        self.register_buffer("unchanged", (torch.arange(taps) == self.reach).float(), False)
        if options.model_type == "mlp":
            self.hidden = TimeLinear(past, options.d_model)
            self.head: nn.Linear = TimeLinear(options.d_model, future)
        else:
            self.head = nn.Linear(past, future, bias=False)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        series = history.mT.flatten(0, 1)
        if self.options.model_type == "linear" and self.shape.seq_len <= LONGEST_FOLDED:
            forecast = series @ self.extend(
                torch.eye(self.shape.seq_len, dtype=series.dtype, device=series.device)
            )
        else:
            forecast = self.extend(series)
        return forecast.unflatten(0, (-1, self.shape.channels)).mT

    def extend(self, series: Tensor) -> Tensor:
        """[series, seq_len] to [series, pred_len]."""
        level = series.mean(dim=1, keepdim=True)
        periods = self.smooth((series - level).T).flatten(1)  # [period, position × series]
        if self.options.model_type == "mlp":
            extended = self.head(self.hidden(periods).relu())
        else:
            extended = self.head.weight @ periods
        return extended.view(self.shape.pred_len, -1).T.contiguous() + level

    def smooth(self, steps: Tensor) -> Tensor:
        """[time, series] plus its convolution, as [period, position, series].

        Each period is a banded matrix times the steps around it: a convolution of one channel is far slower.
        """
        band = circulant(pad(self.kernel + self.unchanged, (0, self.period - 1)), rows=self.period)
        padded = pad(steps.contiguous(), (0, 0, self.reach, self.reach))
        around = padded.unfold(0, band.shape[1], self.period).mT
        if paths_for(around.device).short_batched_sums:  # the band's gradient sums over all series
            side_by_side = around.transpose(0, 1).contiguous().flatten(1)
            return (band @ side_by_side).unflatten(1, (around.shape[0], -1)).transpose(0, 1)
        return torch.bmm(band.expand(around.shape[0], -1, -1), around)
