"""Frequency masking, from FrAug (Chen et al., 2023): each window is joined by a copy that lacks some waves.

History and label are masked as one series, so that the label still continues its history.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from distdf.data_provider import Batch
from distdf.exp.methods.base import Forecast, TrainingMethod


class FreqMask(TrainingMethod):
    name, source = "FreqMask", "Chen et al., 2023"

    @dataclass(frozen=True)
    class Options:
        mask_rate: Annotated[float, "the share of frequencies that are removed"] = 0.2

        def __post_init__(self) -> None:
            if not 0 <= self.mask_rate < 1:
                raise ValueError(f"--mask_rate must be at least 0 and below 1, not {self.mask_rate:g}.")

    def training_step(self, batch: Batch, forecast: Forecast, objective: Callable[..., Tensor]) -> Tensor:
        if batch.history.shape[2] != batch.label.shape[2]:
            raise ValueError("FreqMask needs the future of every channel. Use --features M or S.")
        series = torch.cat([batch.history, batch.label], dim=1)
        spectrum = torch.fft.rfft(series, dim=1)
        is_kept = torch.rand_like(spectrum.real) >= self.options.mask_rate
        masked = torch.fft.irfft(spectrum * is_kept, series.shape[1], dim=1)
        twice = Batch._make(part if part is None else torch.cat([part, part]) for part in batch)
        history, label = torch.cat([series, masked]).tensor_split([batch.history.shape[1]], dim=1)
        both = twice._replace(history=history, label=label)
        return objective(forecast(both), both.label)
