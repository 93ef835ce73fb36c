"""The last season, repeated."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from distdf.layers.seasons import last_season
from distdf.models import Context, Forecaster, Shape
from distdf.models._checks import require_at_least


@dataclass(frozen=True)
class Options:
    season: Annotated[int | None, "rows in one season (default: the data's own)"] = None

    def __post_init__(self) -> None:
        require_at_least(1, self, "season")


class Model(Forecaster):
    source = "the last season, repeated"
    rows: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        season = options.season or shape.season
        # When a season does not fit, its longest whole fraction that does stays in phase with it.
        self.season = max(rows for rows in range(1, min(season, shape.seq_len) + 1) if season % rows == 0)
        rows = shape.seq_len + last_season(self.season, shape.seq_len, shape.pred_len)
        self.register_buffer("rows", torch.from_numpy(rows).long(), False)

    @classmethod
    def needed_history(cls, options: Options, shape: Shape) -> int:
        return options.season or shape.season

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return history.mT.index_select(-1, self.rows).mT
