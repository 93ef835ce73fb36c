"""TILDE-Q: A Transformation Invariant Loss Function for Time-Series Forecasting."""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from distdf._checks import NonNegative, Share

from ._objective import Objective
from ._options import ObjectiveOptions


@dataclass(frozen=True)
class TildeQOptions(ObjectiveOptions):
    alpha: Annotated[Share, "weight of the shift term; the phase term gets 1 - alpha"] = 0.5
    amp_weight: Annotated[NonNegative, "weight of the amplitude term"] = 0.0


class TildeQ(Objective):
    """α · shift + (1 - α) · phase + β · amplitude. A row is one channel of one window.

    A perfect forecast does not score 0, because the phase term wants no weak frequencies at all.
    """

    name = "TILDE-Q"
    source = "HyunWookL/TILDE-Q"
    Options = TildeQOptions
    couples_windows = True

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        options, predicted, observed = self.options, forecast.mT, label.mT
        shift, phase = _shift(predicted - observed), _phase(predicted, observed)
        self.terms.update(shift=shift.detach(), phase=phase.detach())
        total = options.alpha * shift + (1 - options.alpha) * phase
        if not options.amp_weight:
            return total
        amplitude = _amplitude(predicted, observed)
        self.terms["amplitude"] = amplitude.detach()
        return total + options.amp_weight * amplitude


def _shift(error: Tensor) -> Tensor:
    """How far each row's error is from being the same at every step."""
    return (error.softmax(2) - 1 / error.shape[2]).abs().sum(2).mean()


def _phase(forecast: Tensor, label: Tensor) -> Tensor:
    """The forecast should have the label's dominant Fourier coefficients, and no others."""
    steps, spectrum = label.shape[2], torch.fft.fft(label)
    moduli = spectrum.abs()
    dominant = (moduli.square() > steps).to(label.dtype)
    dominant.scatter_(2, moduli.topk(math.isqrt(steps)).indices, 1.0)[:, :, 0] = 1
    others = 1 - dominant
    shares = dominant / dominant.sum() + others / others.sum().clamp_min(1)
    return (shares * (torch.fft.fft(forecast) - spectrum * dominant).abs()).sum() / steps**0.5


def _amplitude(forecast: Tensor, label: Tensor) -> Tensor:
    """The label's correlation with the forecast against that with itself, at every lag."""
    steps, observed = label.shape[2], _unit(label)
    length = 2 * steps  # so that no lag wraps round
    spectrum = torch.fft.rfft(observed, length) * torch.fft.rfft(observed - _unit(forecast), length).conj()
    at_lags = torch.fft.irfft(spectrum, length).roll(steps, 2)[:, :, 1:]
    return at_lags.abs().mean()


def _unit(rows: Tensor) -> Tensor:
    """Each row at norm 1. A row of zeros stays as it is."""
    squares = rows.square().sum(2, keepdim=True)
    return rows * squares.masked_fill(squares == 0, 1).rsqrt()
