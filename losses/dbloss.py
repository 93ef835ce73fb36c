"""Qiu et al. DBLoss: Decomposition-based Loss Function for Time Series Forecasting. NeurIPS 2025."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import torch
from torch import Tensor

from distdf._checks import Share

from ._objective import Objective
from ._options import ObjectiveOptions


@dataclass(frozen=True)
class DBLossOptions(ObjectiveOptions):
    alpha: Annotated[float, "weight of the newest step in the moving average that gives the trend"] = 0.2
    beta: Annotated[Share, "weight of the seasonal term; the trend term gets 1 - beta"] = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("alpha", 0 < self.alpha < 1, "above 0 and below 1")


class DBLoss(Objective):
    """β · seasonal + (1 - β) · trend, with trend rescaled to seasonal's size by a factor held constant.

    The error's exponential moving average is its trend part, scored by MAE. The rest is scored by MSE.
    """

    name = "DBLoss"
    source = "Qiu et al., NeurIPS 2025"
    Options = DBLossOptions
    couples_windows = True

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        error = (forecast.mT - label.mT).contiguous()
        smooth = error @ _moving_average(error.shape[2], self.options.alpha, error.dtype, error.device)
        seasonal, trend = torch.nn.functional.mse_loss(error, smooth), smooth.abs().mean()
        self.terms.update(seasonal=seasonal.detach(), trend=trend.detach())
        balance = seasonal.detach() / (trend.detach() + 1e-8)
        return self.options.beta * seasonal + (1 - self.options.beta) * balance * trend


@lru_cache(maxsize=4)
@torch.inference_mode(False)  # the matrix may be made in validation and used again in training
def _moving_average(steps: int, alpha: float, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Entry (s, t) is the weight of step s in the average at step t, which starts at the first step."""
    times = torch.arange(steps, dtype=torch.float64)
    weights = ((1 - alpha) ** (times - times[:, None]).clamp_min(0)).triu()
    weights[1:] *= alpha
    return weights.masked_fill(weights < 1e-20, 0).to(dtype).to(device)  # subnormal products are slow
