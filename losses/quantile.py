"""Koenker and Bassett. Regression Quantiles. Econometrica, 1978."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from ._objective import Objective
from ._options import LossError, ObjectiveOptions


@dataclass(frozen=True)
class QuantileOptions(ObjectiveOptions):
    quantiles: Annotated[tuple[float, ...], "the levels to forecast; the median is always one"] = tuple(
        tenths / 10 for tenths in range(1, 10)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        are_shares = all(0 < level < 1 for level in self.quantiles)
        self.require("quantiles", are_shares, "between 0 and 1, such as 0.1,0.5,0.9")
        self.require(
            "quantiles", bool(set(self.quantiles) - {0.5}), "more than the median (that is --loss MAE)"
        )


class Quantile(Objective):
    """Twice the mean pinball loss, max(q·e, (q - 1)·e) with e = label - forecast, over the levels q.

    The forecast is [batch, time, channel, level], at `quantile_levels`; MSE sees its median. One without
    the last axis stands for every level, which gives its MAE if the levels are symmetric.
    """

    name = "Quantile"
    source = "Koenker and Bassett, 1978"
    Options = QuantileOptions
    couples_channels = False
    shares: Tensor

    def __init__(self, options: QuantileOptions | None = None) -> None:
        super().__init__(options)
        self.quantile_levels = tuple(sorted({*self.options.quantiles, 0.5}))
        self.register_buffer("shares", torch.tensor(self.quantile_levels, dtype=torch.float64).float(), False)

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        return self._pinball(forecast[..., None], label)

    def forward(self, forecast: Tensor, label: Tensor, history: Tensor | None = None) -> Tensor:
        if not isinstance(forecast, Tensor) or forecast.ndim != 4:
            return super().forward(forecast, label, history)
        if list(forecast.shape) != (wanted := [*label.shape, len(self.shares)]):
            raise LossError(
                f"The quantiles must be [batch, time, channel, level], {wanted}, not {list(forecast.shape)}."
            )
        forecast = forecast.to(torch.promote_types(forecast.dtype, torch.float32))
        term = self._pinball(forecast, label.detach())
        mse = (forecast[..., self.quantile_levels.index(0.5)] - label.detach()).square().mean()
        self.terms = {"term": term.detach(), "mse": mse.detach()}
        term_weight, mse_weight = self.weights(label)
        return term_weight * term + mse_weight * mse if mse_weight else term_weight * term

    def _pinball(self, quantiles: Tensor, label: Tensor) -> Tensor:
        excess = quantiles - label[..., None]
        # The loss is linear on each side of the label. With constant slopes, backward is one product.
        slopes = excess.detach().sign() - (2 * self.shares.to(excess) - 1)
        return (excess * slopes).sum() / slopes.numel()
