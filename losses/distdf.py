"""Wang et al. DistDF: Time-Series Forecasting Needs Joint-Distribution Wasserstein Alignment. ICLR 2026.

`bures` is the paper's formula, and `bound` the surrogate that its published scripts train with.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from torch import Tensor

from distdf._checks import NonNegative, Positive
from distdf._devices import paths_for

from . import _bound_on_device, _discrepancies, _gaussian
from ._gradient import wants_gradient, with_gradient
from ._objective import Objective, joint_history
from ._options import Gamma, ObjectiveOptions


@dataclass(frozen=True)
class DistDFOptions(ObjectiveOptions):
    gamma: Gamma = 0.1
    discrepancy: Annotated[
        Literal["bound", "bures", "emd", "mmd_linear", "mmd_rbf", "kl"],
        "bound is what the published scripts train with; bures is the paper's formula",
    ] = "bound"
    mean_weight: Annotated[NonNegative, "weight of the means' distance (bound, bures)"] = 1.0
    var_weight: Annotated[
        NonNegative | None, "weight of the covariances' distance (bound: 0.002, bures: 1)"
    ] = None
    ridge: Annotated[NonNegative, "added to the diagonal of both covariances (bound)"] = 0.005
    joint: Annotated[bool, "put the history in front of forecast and label"] = True
    bandwidth: Annotated[Positive | None, "kernel width (mmd_rbf; unset: the labels' median distance)"] = None
    reference_scale: Annotated[
        bool,
        "as the reference code: emd and mmd_linear not divided by the horizon, bures under a square root",
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.var_weight is None:
            object.__setattr__(self, "var_weight", 0.002 if self.discrepancy == "bound" else 1.0)
        if self.gamma == 1 and self.mean_weight == 0 and self.discrepancy in ("bound", "bures"):
            self.require("var_weight", self.var_weight != 0, "above 0 when nothing else is trained on")


class DistDF(Objective):
    """A discrepancy between the batch's rows [history, forecast] and [history, label], channel by channel.

    With means μ, μ̂ and covariances Σ, Σ̂ over the batch, and horizon T, the term is the channels' mean of

        bound   sqrt(w_μ ‖μ - μ̂‖² + w_Σ (tr Σ + tr Σ̂ - 2 sqrt(tr ΣΣ̂))), with a ridge on Σ and Σ̂
        bures   (w_μ ‖μ - μ̂‖² + w_Σ (tr Σ + tr Σ̂ - 2 tr sqrt(Σ^½ Σ̂ Σ^½))) / T

    The cost grows with the smaller of the batch size and the row length.
    """

    name = "DistDF"
    source = "Wang et al., ICLR 2026"
    Options = DistDFOptions
    couples_windows = True
    fewest_windows = 2  # one has no covariance

    @property
    def capturable(self) -> bool:
        return self.options.discrepancy not in ("bures", "emd")  # those wait for the device

    def mix(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        term_weight, mse_weight = self.weights(label)
        if not term_weight or not self._in_closed_form(forecast):
            return super().mix(forecast, label, history)
        return self._gaussian_mix(forecast, label, history, term_weight, mse_weight)

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        options = self.options
        if self._in_closed_form(forecast):
            return self._gaussian_mix(forecast, label, history, 1.0, 0.0)
        history = self._joint_history(history, label)
        past = None if history is None else history.permute(2, 0, 1)
        rows = forecast.permute(2, 0, 1), label.permute(2, 0, 1)
        divisor = 1 if options.reference_scale else label.shape[1]
        match options.discrepancy:
            case "bound":
                return _discrepancies.bound(
                    *rows, past, options.mean_weight, options.var_weight, options.ridge
                )
            case "emd":
                return _discrepancies.earth_movers(*rows, past) / divisor
            case "mmd_linear":
                return _discrepancies.linear_mmd(*rows) / divisor
            case "mmd_rbf":
                return _discrepancies.gaussian_mmd(*rows, past, options.bandwidth)
            case _:
                return _discrepancies.softmax_kl(*rows, past)

    def _in_closed_form(self, forecast: Tensor) -> bool:
        kind = self.options.discrepancy
        return kind == "bures" or (kind == "bound" and paths_for(forecast.device).closed_gradients)

    def _gaussian_mix(
        self, forecast: Tensor, label: Tensor, history: Tensor | None, term_weight: float, mse_weight: float
    ) -> Tensor:
        options = self.options
        weights = _gaussian.Weights(options.mean_weight, options.var_weight, term_weight, mse_weight)
        batch = forecast.detach(), label, self._joint_history(history, label)
        differentiate = wants_gradient(forecast)
        if options.discrepancy == "bures":
            result = _gaussian.bures(
                _gaussian.centre(*batch), weights, options.reference_scale, differentiate
            )
        elif paths_for(forecast.device).few_launches:
            result = _bound_on_device.bound(*batch, weights, options.ridge, differentiate)
        else:
            result = _gaussian.bound(_gaussian.centre(*batch), weights, options.ridge, differentiate)
        self.terms.update(term=result.term, mse=result.mse)
        gradient = None if result.gradient is None else result.gradient.permute(1, 2, 0)
        return with_gradient(result.total, forecast, gradient)

    def _joint_history(self, history: Tensor | None, label: Tensor) -> Tensor | None:
        return joint_history(self.name, history, label) if self.options.joint else None
