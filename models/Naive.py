"""The last value, repeated: the forecast that every model has to beat."""

from dataclasses import dataclass

from torch import Tensor

from distdf.models import Context, Forecaster


@dataclass(frozen=True)
class Options:
    pass


class Model(Forecaster):
    source = "the last value, repeated"

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return history[:, -1:].expand(-1, self.shape.pred_len, -1)
