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

    def __init__(self, options: DualMAEOptions | None = None) -> None:
        super().__init__(options)
        self.couples_windows = self.options.distdf_weight > 0
        self.distdf = DistDF()

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        errors = self._errors(forecast, label)
        if not self.options.distdf_weight:
            return errors
        return errors.add(self.distdf.term(forecast, label, history), alpha=self.options.distdf_weight)

    def _errors(self, forecast: Tensor, label: Tensor) -> Tensor:
        steps = torch.arange(1, label.shape[1] + 1, device=label.device, dtype=label.dtype)
        weights = steps.pow(-self.options.step_decay)
        weights /= weights.mean()
        if not paths_for(forecast.device).closed_gradients:
            error = (forecast.mT - label.mT) * weights
            return (
                self.options.time_weight * error.abs().mean()
                + torch.fft.rfft(error, norm="ortho").abs().mean()
            )
        error = (forecast.detach().mT - label.mT).mul_(weights)
        spectrum = torch.fft.rfft(error, norm="ortho")
        squares = torch.view_as_real(spectrum).square()  # several times as fast as the complex `abs`
        moduli = (squares[..., 0] + squares[..., 1]).sqrt_()
        value = moduli.mean().add(error.abs().mean(), alpha=self.options.time_weight)
        if not wants_gradient(forecast):
            return with_gradient(value, forecast, None)
        # The inverse transform counts every coefficient twice, except those that are real.
        shares = moduli.clamp_min_(torch.finfo(moduli.dtype).tiny ** 0.5).reciprocal_()
        shares[..., 1 : (len(steps) + 1) // 2] *= 0.5
        gradient = torch.fft.irfft(spectrum.mul_(shares), len(steps), norm="ortho")
        gradient.add_(error.sign_(), alpha=self.options.time_weight * moduli.numel() / error.numel())
        return with_gradient(value, forecast, gradient.mul_(weights / moduli.numel()).mT)
