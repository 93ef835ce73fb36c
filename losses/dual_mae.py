"""Our own objective: the absolute error in time and in frequency, with near steps weighing more."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from torch import Tensor

from distdf._checks import NonNegative
from distdf._devices import paths_for
from distdf._drift import stability

from ._gradient import wants_gradient, with_gradient
from ._objective import Objective, Starts, in_memory_order
from ._options import ObjectiveOptions
from .distdf import DistDF

_STABILITY_POWER = 3  # chosen on folds


@dataclass(frozen=True)
class DualMAEOptions(ObjectiveOptions):
    time_weight: Annotated[NonNegative, "weight of the error in time; that in frequency has 1"] = 0.3
    step_decay: Annotated[NonNegative, "step t weighs t to the power of minus this; 0 is equal weights"] = 0.5
    distdf_weight: Annotated[NonNegative, "weight of DistDF's discrepancy, which is added"] = 0.0
    squared_weight: Annotated[NonNegative, "weight of an added MSE, if the series' levels are stable"] = 0.0


class DualMAE(Objective):
    """`time_weight * mean |w e| + mean |F(w e)|`, for the error e.

    The weights w[t] ∝ t^-step_decay have mean 1, and F is the orthonormal one-sided Fourier transform along
    time. The frequency term follows FreDF, and the weights CARD and OLinear. Off the plain path, the
    gradient is in closed form.
    """

    name = "DualMAE"
    source = "ours: MAE in time and in frequency"
    Options = DualMAEOptions
    couples_channels = False
    squared_share: Tensor

    def __init__(self, options: DualMAEOptions | None = None) -> None:
        super().__init__(options)
        self.couples_windows = self.options.distdf_weight > 0
        self.fewest_windows = DistDF.fewest_windows if self.couples_windows else 1
        self.distdf = DistDF()
        self.needs_fit = self.options.squared_weight > 0
        self.register_buffer("squared_share", torch.ones(()), persistent=self.needs_fit)

    def fit(
        self, series: Tensor | np.ndarray, seq_len: int, pred_len: int, starts: Starts | None = None
    ) -> None:
        """The squared error aims at the mean, but where levels wander, it learns their accidents."""
        labels = np.asarray([] if starts is None else starts, int)
        lengths = np.diff([0, *labels[1:][np.diff(labels) > 1] - seq_len, len(series)])  # windows skip a join
        stable = stability(torch.as_tensor(series).cpu().numpy().T, lengths)
        self.squared_share.fill_(stable.mean() ** _STABILITY_POWER)

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        errors = self._errors(forecast, label)
        if self.needs_fit:
            squares = in_memory_order(torch.nn.functional.mse_loss, forecast, label)
            errors = torch.addcmul(errors, self.squared_share, squares, value=self.options.squared_weight)
        if not self.options.distdf_weight:
            return errors
        return errors.add(self.distdf.term(forecast, label, history), alpha=self.options.distdf_weight)

    def _errors(self, forecast: Tensor, label: Tensor) -> Tensor:
        steps = label.shape[1]
        weights = torch.arange(1, steps + 1, device=label.device, dtype=label.dtype)
        weights.pow_(-self.options.step_decay)
        weights /= weights.mean()
        if not paths_for(forecast.device).closed_gradients:
            error = (forecast.mT - label.mT) * weights
            return (
                self.options.time_weight * error.abs().mean()
                + torch.fft.rfft(error, norm="ortho").abs().mean()
            )
        error = forecast.detach().mT - label.mT
        weighted = error * weights
        spectrum = torch.fft.rfft(weighted)
        # Complex products are vectorised. The complex `abs`, and sums of real and imaginary parts, are not.
        squares = torch.view_as_real(spectrum.conj_physical().mul_(spectrum))
        inverses = squares.clamp_min_(torch.finfo(squares.dtype).tiny ** 0.5).rsqrt_().mul_(_shares(label))
        gradient = torch.fft.irfft(spectrum.mul_(torch.view_as_complex(inverses)), steps, norm="forward")
        gradient.add_(weighted.sign_(), alpha=self.options.time_weight).mul_(weights / error.numel())
        value = error.mul_(gradient).sum()  # the loss is homogeneous of degree 1
        return with_gradient(value, forecast, gradient.mT if wants_gradient(forecast) else None)


def _shares(label: Tensor) -> Tensor:
    """Each coefficient's factor in the gradient, as a complex number [real part, 0]."""
    steps = label.shape[1]
    shares = label.new_zeros(steps // 2 + 1, 2)
    shares[:, 0] = steps**0.5 / len(shares)
    shares[1 : (steps + 1) // 2] *= 0.5  # the inverse transform counts all but the real ones twice
    return shares
