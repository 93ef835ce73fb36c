"""Our own objective: the absolute error in time and in frequency, with near steps weighing more."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from distdf._devices import paths_for

from ._gradient import wants_gradient, with_gradient
from ._objective import Objective
from ._options import ObjectiveOptions
from .distdf import DistDF


@dataclass(frozen=True)
class DualMAEOptions(ObjectiveOptions):
    time_weight: Annotated[float, "weight of the error in time; that in frequency has 1"] = 0.3
    step_decay: Annotated[float, "step t weighs t to the power of minus this; 0 is equal weights"] = 0.5
    distdf_weight: Annotated[float, "weight of DistDF's discrepancy, which is added"] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("time_weight", "step_decay", "distdf_weight"):
            self.require(name, getattr(self, name) >= 0, "at least 0")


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

    def __init__(self, options: DualMAEOptions | None = None) -> None:
        super().__init__(options)
        self.couples_windows = self.options.distdf_weight > 0
        self.fewest_windows = DistDF.fewest_windows if self.couples_windows else 1
        self.distdf = DistDF()

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        errors = self._errors(forecast, label)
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
