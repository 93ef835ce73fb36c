"""TimeEmb: a learned spectrum for each hour of the day is kept out of a filter that the rest passes through.

Xia et al., "TimeEmb: A Lightweight Static-Dynamic Disentanglement Framework for Time Series Forecasting",
NeurIPS 2025. Output and input gradient match the authors' implementation.

With the filter as a matrix K and the fixed spectrum as a series g, the perceptron reads K x + (1 − K) g. Both
terms are folded into its first layer, so the data meets no Fourier transform. `plain_timeemb` in the tests
has the paper's form.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn

from distdf.layers.circulant import circulant
from distdf.layers.linear import Linear, linear
from distdf.layers.normalization import measure_unbiased
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_at_least

HOURS, WEEKDAYS = 24, 7
# Every set of calendar marks that has these two ends in: hour, weekday, day of month, day of year.
HOUR_MARK, WEEKDAY_MARK = -4, -3


@dataclass(frozen=True)
class Options:
    d_model: Annotated[int, "hidden width"] = 512
    use_revin: Annotated[bool, "normalise each window"] = True
    use_hour_index: Annotated[bool | None, "learn a table by hour (default: if the data has hours)"] = None
    hour_length: Annotated[int, "rows of the hour table; hours this far apart share one"] = HOURS
    use_day_index: Annotated[bool | None, "learn a table by weekday (default: for daily data)"] = None
    day_length: Annotated[int, "rows of the weekday table"] = WEEKDAYS

    def __post_init__(self) -> None:
        require_at_least(1, self, "d_model", "hour_length", "day_length")
        for flag, most in (("hour_length", HOURS), ("day_length", WEEKDAYS)):
            if getattr(self, flag) > most:
                raise ValueError(f"--{flag} must be at most {most}, not {getattr(self, flag)}.")


def cosine_waves(length: int) -> Tensor:
    """[frequency, time]: the series whose orthonormal one-sided spectrum is 1 at one frequency, else 0."""
    frequencies = torch.arange(length // 2 + 1)[:, None]
    waves = (frequencies * torch.arange(length) % length * (2 * math.pi / length)).cos()
    has_mirror_image = 2 * frequencies % length > 0
    return waves * (1 + has_mirror_image) / length**0.5


class CalendarTable(nn.Module):
    """A real spectrum for each channel and each value of one calendar mark, which takes `values` values."""

    def __init__(self, shape: Shape, rows: int, mark: int, values: int) -> None:
        super().__init__()
        self.mark, self.values = mark, values
        self.spectra = nn.Parameter(torch.zeros(rows, shape.channels, shape.seq_len // 2 + 1))

    def forward(self, marks: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        """A linear map of the spectra that `marks` [batch, mark] select. It is applied to the table."""
        value = ((marks[:, self.mark] + 0.5) * (self.values - 1)).round().long()
        return linear(self.spectra, weight, bias).index_select(0, value % len(self.spectra))


class Model(Forecaster):
    source = "Xia et al., NeurIPS 2025"
    uses_marks = True
    waves: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.tables, calendar = nn.ModuleDict(), shape.marks - shape.known
        for name, wanted, by_default, rows, mark, values in (
            ("hour", options.use_hour_index, calendar >= 4, options.hour_length, HOUR_MARK, HOURS),
            ("day", options.use_day_index, calendar == 3, options.day_length, WEEKDAY_MARK, WEEKDAYS),
        ):
            if wanted and calendar < -mark:
                raise ValueError(
                    f"--use_{name}_index 1 needs dates that tell the {name}, and this data's do not. "
                    f"Give --use_{name}_index 0."
                )
            if by_default if wanted is None else wanted:
                self.tables[name] = CalendarTable(shape, rows, calendar + mark, values)
        self.uses_marks = bool(self.tables)
        self.filter = nn.Parameter(0.02 * torch.randn(shape.seq_len))
        self.register_buffer("waves", cosine_waves(shape.seq_len), False)
        self.hidden = Linear(shape.seq_len, options.d_model)
        self.head = Linear(options.d_model, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure_unbiased(history.mT, self.options.use_revin)
        rows = scale.normalize(history.mT).flatten(0, 1)
        filtered = self.hidden.weight @ circulant(self.filter / self.shape.seq_len**0.5).T
        hidden = torch.addmm(self.offsets(filtered, context), rows, filtered.T).relu_()
        return scale.restore(self.head(hidden).unflatten(0, (-1, self.shape.channels))).mT

    def offsets(self, filtered: Tensor, context: Context) -> Tensor:
        """What the bias and the fixed spectra add to the hidden layer, [batch × channel, d_model]."""
        if not self.tables:
            return self.hidden.bias
        weight, marks = (self.hidden.weight - filtered) @ self.waves.T, context.horizon_marks[:, 0]
        first, *others = self.tables.values()
        offsets = first(marks, weight, self.hidden.bias)
        for table in others:
            offsets = offsets + table(marks, weight, None)
        return offsets.flatten(0, 1)
