"""The frozen forecaster, as the denoiser sees it."""

from typing import NamedTuple

import torch
from torch import Tensor
from tqdm import tqdm

from distdf.data_provider import Batch, Windows
from distdf.exp.training.forward import ForwardStep, context_of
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
        shape, device = self.step.shape, self.step.runtime.device
        history = torch.zeros(1, shape.seq_len, shape.channels, device=device)
        context = Context(
            history_marks=history.new_zeros(1, shape.seq_len, shape.marks),
            horizon_marks=history.new_zeros(1, shape.pred_len, shape.marks),
            position=history.new_zeros(1).long(),
        )
        return self(history, context).features.shape[-1]


class StoredEncodings:
    """The encodings of some windows, computed once. They are found by position, which must be unique."""

    def __init__(self, conditioner: Conditioner, windows: Windows, batch_size: int, width: int) -> None:
        step = conditioner.step
        size, device = (len(windows), step.target_count), step.runtime.device
        self.positions, order = windows.positions().sort()
        self.forecast = torch.empty(*size, step.shape.pred_len, device=device)
        self.features = torch.empty(*size, width, device=device)
        batches = zip(
            windows.batches(batch_size, order),
            self.forecast.split(batch_size),
            self.features.split(batch_size),
            strict=True,
        )
        hidden = True if step.runtime.quiet else None
        for batch, forecast, features in tqdm(
            batches, "Encoding", -(-len(windows) // batch_size), leave=False, disable=hidden
        ):
            forecast[:], features[:] = conditioner.of(batch)

    def of(self, batch: Batch) -> Encoding:
        rows = torch.searchsorted(self.positions, batch.position)
        return Encoding(self.forecast.index_select(0, rows), self.features.index_select(0, rows))
