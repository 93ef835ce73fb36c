"""The DistDF paper's Koopman baseline, taken window by window.

It builds on Lange, Brunton, Kutz. From Fourier to Koopman: Spectral Methods for Long-term Time Series
Prediction. JMLR 2021.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from distdf._checks import Count

from ._fitted import FittedObjective
from ._options import Gamma, LossError, ObjectiveOptions

# Slow sinusoids look alike within one window; directions weaker than this share of the strongest are noise.
CUT_OFF = 1e-6


@dataclass(frozen=True)
class KoopmanOptions(ObjectiveOptions):
    gamma: Gamma = 0.5
    num_freqs: Annotated[Count, "how many of the training series' strongest frequencies to use"] = 16


class Koopman(FittedObjective):
    """The mean square of the error's least-squares fit by sinusoids of the strongest frequencies."""

    name = "Koopman"
    source = "after Lange et al., JMLR 2021"
    Options = KoopmanOptions

    def learn_basis(self, series: Tensor, starts: Tensor, horizon: int) -> Tensor:
        frequencies = strongest_frequencies(series, self.options.num_freqs)
        phases = 2 * torch.pi * torch.arange(1, horizon + 1, dtype=series.dtype)[:, None] * frequencies
        sinusoids = torch.cat([phases.cos(), phases.sin()], 1)
        directions, strengths, _ = torch.linalg.svd(sinusoids, full_matrices=False)
        return directions[:, strengths > CUT_OFF * strengths[0]].contiguous()

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        error = forecast.mT - label.mT
        basis = self.basis_for(error)
        if len(basis) != forecast.shape[1]:
            raise self.other_shape(forecast)
        return (error @ basis).square().sum() / error.numel()


def strongest_frequencies(series: Tensor, count: int) -> Tensor:
    """In cycles a step, by the amplitude summed over channels; the slower one wins a tie."""
    candidates = len(series) // 2
    if count > candidates:
        raise LossError(f"--num_freqs is {count}, but {len(series)} training rows have only {candidates}.")
    amplitudes = torch.stack(
        [torch.fft.rfft(block, dim=0).abs().sum(1) for block in series.split(64, 1)]
    ).sum(0)
    return amplitudes[:candidates].argsort(descending=True, stable=True)[:count].to(series) / len(series)
