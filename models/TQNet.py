"""TQNet: a learned table over the data's cycle asks the questions in one attention between channels.

Lin, Chen, Wu, Qiu and Lin, "Temporal Query Network for Efficient Multivariate Time Series Forecasting",
ICML 2025. Output and input gradient match the implementation published with DistDF.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu

from distdf._checks import Checked, Count, Rate
from distdf.layers.attention import Attention
from distdf.layers.dropout import Dropout
from distdf.layers.normalization import measure_unbiased
from distdf.models import Context, Forecaster, Shape

HEADS = 4
ATTENTION_DROPOUT = 0.5
PUBLISHED_CYCLE = 24


@dataclass(frozen=True)
class Options(Checked):
    cycle: Annotated[Count | None, "rows in the data's cycle (default: its season, or 24 if it has none)"] = (
        None
    )
    d_model: Annotated[Count, "hidden width"] = 512
    dropout: Annotated[Rate, "dropout before the head"] = 0.1
    use_revin: Annotated[bool, "normalise each window"] = True


class Model(Forecaster):
    source = "Lin et al., ICML 2025"
    mixes_channels = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        if shape.seq_len % HEADS:
            raise ValueError(
                f"TQNet splits the history among {HEADS} heads, so --seq_len must be a multiple of {HEADS}, "
                f"not {shape.seq_len}."
            )
        self.cycle = options.cycle or (shape.season if shape.season > 1 else PUBLISHED_CYCLE)
        self.query_table = nn.Parameter(torch.zeros(self.cycle, shape.channels))
        self.attention = Attention(shape.seq_len, HEADS, ATTENTION_DROPOUT)
        nn.init.xavier_uniform_(self.attention.project.weight)
        nn.init.zeros_(self.attention.project.bias)
        nn.init.zeros_(self.attention.output.bias)
        self.embed = nn.Linear(shape.seq_len, options.d_model)
        self.hidden1 = nn.Linear(options.d_model, options.d_model)
        self.hidden2 = nn.Linear(options.d_model, options.d_model)
        self.drop = Dropout(options.dropout)
        self.head = nn.Linear(options.d_model, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure_unbiased(history.mT, self.options.use_revin)
        series = scale.normalize(history.mT)
        tokens = self.embed(series + self.attention(series, queries=self.queries(context.position)))
        tokens = tokens + gelu(self.hidden2(gelu(self.hidden1(tokens))))
        return scale.restore(self.head(self.drop(tokens))).mT

    def queries(self, position: Tensor) -> Tensor:
        """The table from each window's phase on, [batch, channel, seq_len]."""
        phases = (
            position[:, None, None] + torch.arange(self.shape.seq_len, device=position.device)
        ) % self.cycle
        table = self.query_table.T.expand(position.shape[0], -1, -1)
        return table.gather(2, phases.expand(-1, self.shape.channels, -1))
