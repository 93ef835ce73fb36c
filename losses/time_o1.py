"""Wang et al. Time-o1: Time-Series Forecasting Needs Transformed Label Alignment. NeurIPS 2025."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from torch import Tensor
from tqdm import tqdm

from ._fitted import FittedObjective
from ._options import Gamma, LossError, ObjectiveOptions, Reduction
from ._window_covariance import covariance_of_windows

WEIGHT_POWERS = (0, 1, 0.5, 2)
LONGEST_VECTOR = 8192  # whose decomposition takes about 2 GB
CONSTANT = 1e-12  # a variance below this, in a standardised series, is rounding


@dataclass(frozen=True)
class TimeO1Options(ObjectiveOptions):
    gamma: Gamma = 0.8
    rank_ratio: Annotated[float, "share of the principal components to keep"] = 1.0
    pca_dim: Annotated[
        Literal["T", "D", "all"],
        "components of a channel's steps (T), a step's channels (D), or a whole window",
    ] = "T"
    reinit: Annotated[bool, "give the labels unit variance before finding the components"] = True
    use_weights: Annotated[
        Literal[0, 1, 2, 3], "weigh a component by 1 (0), its share of variance (1), its root (2), square (3)"
    ] = 0
    reduction: Reduction = "MAE"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("rank_ratio", 0 < self.rank_ratio <= 1, "above 0 and at most 1")


class TimeO1(FittedObjective):
    """The mean modulus of the error's coordinates in the principal components of the training labels.

    The basis is [groups, length, components]: by default a group is a channel, and its length the horizon.
    """

    name = "Time-o1"
    source = "Wang et al., NeurIPS 2025"
    Options = TimeO1Options
    refitted = ("basis",)  # 1 GB on Traffic at a horizon of 720

    def __init__(self, options: TimeO1Options | None = None) -> None:
        super().__init__(options)
        self.couples_channels = self.options.pca_dim != "T"

    def learn_basis(self, series: Tensor, starts: Tensor, horizon: int) -> Tensor:
        channels = series.shape[1]
        covariances: Iterable[Tensor]
        match self.options.pca_dim:
            case "T":
                groups, length = channels, horizon
                covariances = (covariance_of_windows(one, starts, horizon) for one in series.split(1, 1))
            case "D":
                groups, length = horizon, channels
                rows = (series[starts + step].T for step in range(horizon))
                covariances = (own.cov(correction=0).view(channels, channels) for own in rows)
            case _:
                groups, length = 1, horizon * channels
                if length > LONGEST_VECTOR:
                    raise LossError(
                        f"--pca_dim all would decompose a matrix of {length} x {length} ({horizon} steps of "
                        f"{channels} channels), and the limit is {LONGEST_VECTOR}. Use --pca_dim T."
                    )
                covariances = (covariance_of_windows(one, starts, horizon) for one in [series])
        basis = torch.empty(groups, length, self._rank(length, len(starts)), dtype=self.basis.dtype)
        progress = tqdm(basis, "Fitting Time-o1", leave=False, disable=None, delay=2)
        for group, covariance in zip(progress, covariances, strict=True):
            group.copy_(self._components(covariance, basis.shape[2]))
        return basis

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        error = forecast - label
        basis = self.basis_for(error)
        match self.options.pca_dim:
            case "T":
                vectors = error.permute(2, 0, 1)
            case "D":
                vectors = error.transpose(0, 1)
            case _:
                vectors = error.flatten(1)[None]
        if vectors.shape[::2] != basis.shape[:2]:
            raise self.other_shape(forecast)
        coordinates = torch.bmm(vectors.contiguous(), basis)
        return (coordinates.abs() if self.options.reduction == "MAE" else coordinates.square()).mean()

    def _rank(self, length: int, windows: int) -> int:
        ratio = self.options.rank_ratio
        rank = math.floor(round(ratio * length, 9))  # 0.7 * 720 is 503.99999999999994
        if rank == 0:
            raise LossError(f"--rank_ratio {ratio} keeps none of the {length} components. Raise it.")
        if rank >= windows:
            raise LossError(
                f"--rank_ratio {ratio} keeps {rank} components, but {windows} training windows determine "
                f"only {windows - 1}. Lower it, or shorten --pred_len."
            )
        return rank

    def _components(self, covariance: Tensor, rank: int) -> Tensor:
        """The leading eigenvectors as columns, with the standardisation and the weights folded in."""
        variances = covariance.diagonal()
        deviations = torch.where((variances > CONSTANT) & bool(self.options.reinit), variances, 1.0).sqrt()
        strengths, directions = torch.linalg.eigh(covariance.div_(deviations).div_(deviations[:, None]))
        strengths = strengths.clamp_min(0)
        shares = strengths[-rank:] / strengths.sum().clamp_min(CONSTANT)
        weights = shares ** WEIGHT_POWERS[self.options.use_weights]
        return (directions[:, -rank:] * weights / deviations[:, None]).flip(1)
