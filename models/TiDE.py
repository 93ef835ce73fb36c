"""TiDE: a linear map of the history, plus a dense encoder and decoder that also read the calendar.

Das et al., "Long-term Forecasting with TiDE: Time-series Dense Encoder", 2023.
Output and input gradient match the implementation published with DistDF. There the dense branch ends by
normalising a single number, which leaves a learned constant, so by default it is not built.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from einops import rearrange, repeat
from torch import Tensor, nn

from distdf._checks import Checked, Count, Rate
from distdf.layers.dropout import Dropout
from distdf.layers.normalization import measure
from distdf.models import Context, Forecaster, Shape

COVARIATES = 2


@dataclass(frozen=True)
class Options(Checked):
    dense_branch: Annotated[bool, "a working dense branch, as in the paper; the flags below size it"] = False
    d_model: Annotated[Count, "dense branch: hidden width"] = 512
    d_ff: Annotated[Count, "dense branch: hidden width of the per-step decoder"] = 2048
    e_layers: Annotated[Count, "dense branch: encoder units"] = 2
    d_layers: Annotated[Count, "dense branch: decoder units"] = 1
    code_width: Annotated[Count, "dense branch: decoded numbers for each horizon step"] = 7
    dropout: Annotated[Rate, "dense branch: dropout in every unit"] = 0.1


class ResidualUnit(nn.Module):
    def __init__(self, inputs: int, hidden: int, outputs: int, rate: float) -> None:
        super().__init__()
        self.dense = nn.Sequential(
            nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs), Dropout(rate)
        )
        self.skip = nn.Linear(inputs, outputs)
        # Normalising one number leaves nothing of it, and of two only which is the larger.
        self.norm = nn.LayerNorm(outputs) if outputs > 2 else nn.Identity()

    def forward(self, values: Tensor) -> Tensor:
        return self.norm(self.skip(values) + self.dense(values))


class DenseBranch(nn.Module):
    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__()
        width, rate = options.d_model, options.dropout
        covariates = COVARIATES if shape.marks else 0
        self.pred_len = shape.pred_len
        self.project_marks = (
            ResidualUnit(shape.marks, width, covariates, rate) if covariates else nn.Identity()
        )
        self.encode_and_decode = nn.Sequential(
            ResidualUnit(shape.seq_len + covariates * (shape.seq_len + shape.pred_len), width, width, rate),
            *(
                ResidualUnit(width, width, width, rate)
                for _ in range(options.e_layers + options.d_layers - 2)
            ),
            ResidualUnit(width, width, shape.pred_len * options.code_width, rate),
        )
        self.decode_step = ResidualUnit(covariates + options.code_width, options.d_ff, 1, rate)

    def forward(self, series: Tensor, context: Context) -> Tensor:
        covariates = self.project_marks(torch.cat([context.history_marks, context.horizon_marks], dim=1))
        covariates = repeat(covariates, "b t k -> b c t k", c=series.shape[1])
        codes = self.encode_and_decode(torch.cat([series, covariates.flatten(2)], dim=-1))
        codes = rearrange(codes, "b c (t code) -> b c t code", t=self.pred_len)
        return self.decode_step(torch.cat([covariates[:, :, -self.pred_len :], codes], dim=-1)).squeeze(-1)


class Model(Forecaster):
    source = "Das et al., 2023"

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.uses_marks = self.uses_known = options.dense_branch
        self.linear = nn.Linear(shape.seq_len, shape.pred_len)
        self.dense = DenseBranch(options, shape) if options.dense_branch else None
        if self.dense is None:
            self.offset = nn.Parameter(torch.zeros(1))  # all that the published branch contributes

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure(history.mT)
        series = scale.normalize(history.mT)
        correction = self.offset if self.dense is None else self.dense(series, context)
        return scale.restore(self.linear(series) + correction).mT
