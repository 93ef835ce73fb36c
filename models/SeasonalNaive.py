"""The last season, repeated."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from distdf._checks import Checked, Count
from distdf.layers.seasons import last_season
from distdf.models import Context, Forecaster, Shape


@dataclass(frozen=True)
class Options(Checked):
    season: Annotated[Count | None, "rows in one season (default: the data's own)"] = None


def cycle_that_fits(season: int, rows: int) -> int:
    """The season, else the day of a week, else the last value. No other part of a season is a cycle."""
    day, rest = divmod(season, 7)
    is_week = rest == 0 and (day % 24 == 0 or 24 % day == 0)
    return season if season <= rows else day if is_week and day <= rows else 1


class Model(Forecaster):
    source = "the last season, repeated"
    rows: Tensor

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.season = cycle_that_fits(options.season or shape.season, shape.seq_len)
        rows = shape.seq_len + last_season(self.season, shape.seq_len, shape.pred_len)
        self.register_buffer("rows", torch.from_numpy(rows).long(), False)

    @classmethod
    def needed_history(cls, options: Options, shape: Shape) -> int:
        return options.season or shape.season

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return history.mT.index_select(-1, self.rows).mT
