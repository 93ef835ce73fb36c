"""The frozen forecaster, as the denoiser sees it."""

from typing import NamedTuple

import torch
from torch import Tensor

from distdf.data_provider import Batch
from distdf.exp.training.forward import ForwardStep, context_of
from distdf.exp.training.witness import made_up_window
from distdf.models import Context, Forecaster


class Encoding(NamedTuple):
    """Of the target channels, in float32."""

    forecast: Tensor  # [batch, target, time]
    features: Tensor  # [batch, target, width]


class Conditioner:
    """The model in evaluation mode, without gradients. The features are its tokens, or its forecast."""

    def __init__(self, model: Forecaster, step: ForwardStep, on_forecast: bool) -> None:
        self.model, self.step, self.on_forecast = model, step, on_forecast

    @torch.no_grad()
    def __call__(self, history: Tensor, context: Context) -> Encoding:
        with self.step.runtime.autocast():
            forecast, tokens = self.model.eval().encode(history, context)
        forecast = self.step.targets_of(forecast).float().mT
        return Encoding(forecast, forecast if self.on_forecast else self.step.targets_of(tokens, 1).float())

    def of(self, batch: Batch) -> Encoding:
        return self(batch.history, context_of(batch))

    def feature_width(self) -> int:
        return self(*made_up_window(self.step.shape, self.step.runtime.device)).features.shape[-1]
