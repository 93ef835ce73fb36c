"""Chronos-2: a pretrained encoder that forecasts all channels together, with covariates and quantiles.

Ansari et al., "Chronos-2: From Univariate to Universal Forecasting", 2025. The network is the makers', from
chronos-forecasting, and the tests hold its forecasts to their pipeline's.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from distdf.models import Context, Shape
from distdf.models._chronos import Family, FamilyOptions
from distdf.models._chronos_family import Member
from distdf.models._pretrained import WEIGHTS_HELP
from distdf.models._weights import Weights


@dataclass(frozen=True)
class Options(FamilyOptions):
    weights: Annotated[str, WEIGHTS_HELP] = "amazon/chronos-2"


class Model(Family):
    source = "Ansari et al., 2025; pretrained"
    mixes_channels = uses_known = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.uses_marks = shape.known > 0
        self.size_batches(shape.channels + shape.known)

    def read(self, weights: Weights) -> Member:
        member = super().read(weights)
        self.mixes_channels = member.takes_groups
        if self.shape.known and not member.takes_groups:
            reason = "of this family, only Chronos-2 and Chronos-3 take covariates"
            raise weights.refusal(reason, "Choose one of those, or leave out --known_cols and --holidays.")
        return member

    def quantiles(self, history: Tensor, context: Context) -> Tensor:
        if not self.mixes_channels:
            return self.uncrossed(self.each_channel(self.network, history))
        (batch, _, channels), shape = history.shape, self.shape
        first_known = context.history_marks.shape[2] - shape.known
        past = torch.cat([history.mT, context.history_marks.mT[:, first_known:]], dim=1).float()
        unknown = past.new_full((batch, channels, shape.pred_len), torch.nan)
        future = torch.cat([unknown, context.horizon_marks.mT[:, first_known:]], dim=1)
        return self.uncrossed(self.network(past, future)[:, :channels]).transpose(1, 2)
