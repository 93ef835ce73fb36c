"""TimeEmb: a learned spectrum for each hour of the day is kept out of a filter that the rest passes through.

Xia et al., "TimeEmb: A Lightweight Static-Dynamic Disentanglement Framework for Time Series Forecasting",
NeurIPS 2025. Output and input gradient match the authors' implementation.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn

from distdf._checks import Checked, Count, at_most
from distdf.layers.normalization import measure_unbiased
from distdf.models import Context, Forecaster, Shape

HOURS, WEEKDAYS = 24, 7
# Every set of calendar marks that has these two ends in: hour, weekday, day of month, day of year.
HOUR_MARK, WEEKDAY_MARK = -4, -3


@dataclass(frozen=True)
class Options(Checked):
    d_model: Annotated[Count, "hidden width"] = 512
    use_revin: Annotated[bool, "normalise each window"] = True
    use_hour_index: Annotated[bool | None, "learn a table by hour (default: if the data has hours)"] = None
    hour_length: Annotated[
        Count, "rows of the hour table; hours this far apart share one", at_most(HOURS)
    ] = HOURS
    use_day_index: Annotated[bool | None, "learn a table by weekday (default: for daily data)"] = None
    day_length: Annotated[Count, "rows of the weekday table", at_most(WEEKDAYS)] = WEEKDAYS


class CalendarTable(nn.Module):
    """A real spectrum for each channel and each value of one calendar mark, which takes `values` values."""

    def __init__(self, shape: Shape, rows: int, mark: int, values: int) -> None:
        super().__init__()
        self.mark, self.values = mark, values
        self.spectra = nn.Parameter(torch.zeros(rows, shape.channels, shape.seq_len // 2 + 1))

    def forward(self, marks: Tensor) -> Tensor:
        """The spectra [batch, channel, frequency] that `marks` [batch, mark] select."""
        value = ((marks[:, self.mark] + 0.5) * (self.values - 1)).round().long()
        return self.spectra.index_select(0, value % len(self.spectra))


class Model(Forecaster):
    source = "Xia et al., NeurIPS 2025"
    uses_marks = True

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
        self.hidden = nn.Linear(shape.seq_len, options.d_model)
        self.head = nn.Linear(options.d_model, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure_unbiased(history.mT, self.options.use_revin)
        spectrum, response = (
            torch.fft.rfft(part, norm="ortho") for part in (scale.normalize(history.mT), self.filter)
        )
        fixed = sum(table(context.horizon_marks[:, 0]) for table in self.tables.values())
        series = torch.fft.irfft((spectrum - fixed) * response + fixed, self.shape.seq_len, norm="ortho")
        return scale.restore(self.head(self.hidden(series).relu())).mT
