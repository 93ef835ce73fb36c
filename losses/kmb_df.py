"""Pan et al. Deep Time-series Forecasting Needs Kernelized Moment Balancing. arXiv 2602.00717."""

from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from torch import Tensor

from distdf._checks import Count, Positive, Rate
from distdf._devices import paths_for

from ._objective import Objective, joint_history
from ._options import Gamma, ObjectiveOptions

_FLOOR = 1e-8  # of a squared distance, as in the reference code


@dataclass(frozen=True)
class KMBDFOptions(ObjectiveOptions):
    gamma: Gamma = 0.1
    kernel_type: Annotated[
        Literal["exp", "gau"], "the kernel falls with the distance, or with its square"
    ] = "exp"
    kernel_scale: Annotated[Positive, "how fast the kernel falls"] = 3.0
    anchors: Annotated[Count, "how many of the batch's windows the moments are taken at"] = 3
    margin: Annotated[Rate, "an imbalance up to this costs nothing"] = 0.001
    solver_type: Annotated[
        Literal["kdiff", "exact"],
        "choose the anchors by their imbalance, or by a kernel regression of the errors",
    ] = "kdiff"
    ridge: Annotated[Positive, "added to the diagonal of that regression (exact)"] = 0.001
    joint: Annotated[bool, "put the history in front of forecast and label"] = True


class KMBDF(Objective):
    """The sum over anchors j of max(|δ_j| - margin, 0), where δ_j = mean over i of k(ẑ_i, z_j) - k(z_i, z_j).

    z_i is window i of [history, label] and ẑ_i that of [history, forecast], with all channels in one vector.
    The choice of anchors is held constant.
    """

    name = "KMB-DF"
    source = "Pan et al., arXiv 2602.00717"
    Options = KMBDFOptions
    couples_windows = True

    @property
    def capturable(self) -> bool:
        return self.options.solver_type != "exact"  # cuSOLVER fails under capture

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        errors, labels = (forecast.mT - label.mT).flatten(1), _centred_rows(label)
        among, length = _squared_distances(labels), labels.shape[1]
        if self.options.joint:
            histories = _centred_rows(joint_history(self.name, history, label))
            among, length = among + _squared_distances(histories), length + histories.shape[1]
        # ‖ẑ_i - z_j‖² = ‖z_i - z_j‖² + ‖e_i‖² + 2 e_i · (y_i - y_j), which loses no digits where i = j.
        products, squares = errors @ labels.T, errors.square().sum(1, keepdim=True)
        across = among + squares + 2 * (products.diagonal()[:, None] - products)

        gram = self._kernel(among, length)
        imbalances = (self._kernel(across, length) - gram).mean(0).abs()
        ranked = (
            imbalances if self.options.solver_type == "kdiff" else self._regression(gram, squares.detach())
        )
        anchors = ranked.topk(min(self.options.anchors, len(label))).indices
        excess = (imbalances.gather(0, anchors) - self.options.margin).relu().sum()
        return excess + 0 * squares.detach().sum()  # the kernel is bounded, and a diverged forecast must show

    def _kernel(self, squared_distances: Tensor, length: int) -> Tensor:
        spread = squared_distances.clamp_min(_FLOOR) / length
        return (
            -self.options.kernel_scale * (spread.sqrt() if self.options.kernel_type == "exp" else spread)
        ).exp()

    def _regression(self, gram: Tensor, squared_errors: Tensor) -> Tensor:
        """The size of each window's coefficient in a kernel ridge regression of the squared errors."""
        device = "cpu" if paths_for(gram.device).decompose_on_cpu else gram.device
        ridged = gram.to(device) + self.options.ridge * torch.eye(len(gram), dtype=gram.dtype, device=device)
        return torch.linalg.solve_ex(ridged, squared_errors.to(device)).result[:, 0].abs().to(gram.device)


def _centred_rows(windows: Tensor) -> Tensor:
    """One row a window, less the mean row: a large common level would swamp the differences."""
    rows = windows.mT.flatten(1)
    return rows - rows.mean(0)


def _squared_distances(rows: Tensor) -> Tensor:
    products = rows @ rows.T
    return products.diagonal() + products.diagonal()[:, None] - 2 * products
