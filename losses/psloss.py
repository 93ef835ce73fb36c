"""Kudrat et al. Patch-wise Structural Loss for Time Series Forecasting. ICML 2025.

The authors balance the three terms by their gradients in the model's output layer. Here the gradients are
taken in the forecast, so that the loss works with any model.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import torch
from torch import Tensor

from distdf._checks import at_least

from ._gradient import with_gradient
from ._objective import Objective
from ._options import Gamma, ObjectiveOptions

EPSILON = 1e-5


@dataclass(frozen=True)
class PSLossOptions(ObjectiveOptions):
    gamma: Gamma = 0.75
    patch_len_threshold: Annotated[int, "longest patch", at_least(2)] = 24


class PSLoss(Objective):
    """Compares half-overlapping patches by correlation, by the KL divergence of their softmax, and by mean.

    The weights, which are held constant, give the three terms' gradients the same norm.
    """

    name = "PSLoss"
    source = "Kudrat et al., ICML 2025"
    capturable = False  # it reads its patch length from the batch
    Options = PSLossOptions
    couples_windows = True

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        predicted, observed = forecast.detach().mT, label.mT
        length = patch_length(observed, self.options.patch_len_threshold)
        values, gradients = _patch_terms(predicted, observed, length)
        self.terms.update(zip(("correlation", "variance", "mean"), values, strict=True))

        norms = torch.linalg.vector_norm(gradients, dim=(1, 2, 3))
        weights = torch.where(norms > 0, torch.linalg.vector_norm(gradients.sum(0)) / (3 * norms), 0)
        weights[2] *= _similarity(predicted, observed)
        return with_gradient(weights @ values, forecast, torch.tensordot(weights, gradients, 1).mT)


def patch_length(label: Tensor, limit: int) -> int:
    """Half the strongest period of the labels, [batch, channel, time]: at least 2 steps, at most `limit`."""
    steps = label.shape[2]
    if steps <= 2 or label.is_meta:
        return min(steps, 2)
    cycles = int(torch.fft.rfft(label).abs().sum((0, 1))[1:].argmax()) + 1
    return max(2, min(steps // cycles // 2, limit))


class _Moments(NamedTuple):
    mean: Tensor
    centred: Tensor
    deviation: Tensor


def _moments(values: Tensor, dim: int) -> _Moments:
    first = values.narrow(dim, 0, 1)
    shifted = values - first  # so that equal values have a deviation of exactly 0
    offset = shifted.mean(dim, keepdim=True)
    centred = shifted.sub_(offset)
    return _Moments(first + offset, centred, centred.square().mean(dim, keepdim=True).sqrt_())


def _correlation(first: _Moments, second: _Moments, dim: int) -> tuple[Tensor, Tensor]:
    """The regularised correlation, and its denominator."""
    scale = first.deviation * second.deviation + EPSILON
    return ((first.centred * second.centred).mean(dim, keepdim=True) + EPSILON) / scale, scale


def _patch_terms(forecast: Tensor, label: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """The three terms, and their gradients, [3, batch, channel, time]."""
    stride = max(1, length // 2)
    # [step in the patch, batch, channel, patch]: sums along a short last axis are slow.
    predicted, observed = (
        _moments(windows.unfold(2, length, stride).movedim(3, 0).contiguous(), 0)
        for windows in (forecast, label)
    )
    patches = predicted.mean.numel()
    slopes = forecast.new_empty(3, *predicted.centred.shape)

    correlation, scale = _correlation(predicted, observed, 0)
    pull = torch.where(predicted.deviation > 0, correlation * observed.deviation / predicted.deviation, 0)
    torch.mul(predicted.centred, pull, out=slopes[0]).sub_(observed.centred).div_(scale * length)

    log_predicted, log_observed = predicted.centred.log_softmax(0), observed.centred.log_softmax(0)
    shares = log_observed.exp()
    torch.exp(log_predicted, out=slopes[1]).sub_(shares)
    divergence = log_observed.sub_(log_predicted).mul_(shares).sum() / patches

    shift = predicted.mean - observed.mean
    slopes[2] = shift.sign() / length

    gradients = forecast.new_zeros(3, *forecast.shape)
    for step, slope in enumerate(slopes.unbind(1)):
        gradients[..., step::stride][..., : slope.shape[3]].add_(slope, alpha=1 / patches)
    return torch.stack([(1 - correlation).mean(), divergence, shift.abs().mean()]), gradients


def _similarity(forecast: Tensor, label: Tensor) -> Tensor:
    """Near 1 once whole windows agree in correlation and spread: only then does the mean term count fully."""
    predicted, observed = _moments(forecast, 2), _moments(label, 2)
    correlation, _ = _correlation(predicted, observed, 2)
    spreads = predicted.deviation.square() + observed.deviation.square()
    agreement = (2 * predicted.deviation * observed.deviation + EPSILON) / (spreads + EPSILON)
    return ((1 + correlation) / 2 * agreement).mean()
