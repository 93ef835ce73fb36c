"""CycleNet: a learned table over the data's cycle is taken out of the history and added to the forecast.

Lin et al., "CycleNet: Enhancing Time Series Forecasting through Modeling Periodic Patterns", NeurIPS 2024.
Output and input gradient match the authors' implementation.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from torch import Tensor, nn

from distdf._checks import Checked, Count
from distdf.layers.cycles import cycle_from
from distdf.layers.normalization import measure_unbiased
from distdf.models import Context, Forecaster, Shape

PUBLISHED_CYCLE = 24


@dataclass(frozen=True)
class Options(Checked):
    cycle: Annotated[Count | None, "rows in the table (default: the data's season, or 24 without one)"] = None
    model_type: Annotated[Literal["linear", "mlp"], "what forecasts the remainder"] = "mlp"
    d_model: Annotated[Count, "hidden width of the mlp"] = 512
    use_revin: Annotated[bool, "normalise each window"] = True


class Model(Forecaster):
    source = "Lin et al., NeurIPS 2024"

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.cycle = options.cycle or (shape.season if shape.season > 1 else PUBLISHED_CYCLE)
        self.cycle_table = nn.Parameter(torch.zeros(shape.channels, self.cycle))
        self.hidden = nn.Linear(shape.seq_len, options.d_model) if options.model_type == "mlp" else None
        self.head = nn.Linear(shape.seq_len if self.hidden is None else options.d_model, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        seq_len, pred_len, place = self.shape.seq_len, self.shape.pred_len, context.position[:, None]
        scale = measure_unbiased(history.mT, self.options.use_revin)
        remainder = scale.normalize(history.mT) - cycle_from(self.cycle_table, place, seq_len)
        rows = remainder.flatten(0, 1)
        if self.hidden is not None:
            rows = self.hidden(rows).relu()
        forecast = self.head(rows).unflatten(0, remainder.shape[:2])
        return scale.restore(forecast + cycle_from(self.cycle_table, place + seq_len, pred_len)).mT
