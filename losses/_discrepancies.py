"""DistDF's discrepancies that are left to autograd, each a mean over channels.

Everything here is [channel, batch, time]. A history of None leaves it out of the rows.
"""

import torch
from torch import Tensor

from ._gaussian import FLOOR


def bound(
    forecast: Tensor,
    label: Tensor,
    history: Tensor | None,
    mean_weight: float,
    var_weight: float,
    ridge: float,
) -> Tensor:
    """`_gaussian.bound`, on the plain path."""
    shift = (forecast - label).mean(1).square().sum(1)
    if history is not None:
        forecast, label = torch.cat([history, forecast], 2), torch.cat([history, label], 2)
    _, size, length = label.shape
    predicted, observed = ((rows - rows.mean(1, keepdim=True)) / size**0.5 for rows in (forecast, label))
    traces = (predicted.square() + observed.square()).sum((1, 2))
    cross = (predicted @ observed.mT).square().sum((1, 2)) + ridge * (traces + length * ridge)
    spread = traces + 2 * length * ridge - 2 * cross.clamp_min(FLOOR).sqrt()
    return (mean_weight * shift + var_weight * spread).clamp_min(FLOOR).sqrt().mean()


def earth_movers(forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
    """The mean squared distance between rows under the best one-to-one matching, which is held constant."""
    with torch.no_grad():
        costs = _distances(forecast, label)
        if history is not None:
            costs += _distances(history, history)
        partners = _best_matching(costs)
    channels = torch.arange(len(label), device=label.device)[:, None]
    total = (forecast - label[channels, partners]).square().sum()
    if history is not None:
        total = total + (history - history[channels, partners]).square().sum()
    return total / partners.numel()


def linear_mmd(forecast: Tensor, label: Tensor) -> Tensor:
    """The squared distance between the mean rows, in which the history cancels."""
    return (forecast - label).mean(1).square().sum(1).mean()


def gaussian_mmd(forecast: Tensor, label: Tensor, history: Tensor | None, bandwidth: float | None) -> Tensor:
    """The biased estimate of squared MMD. The bandwidth defaults to the median distance of label rows."""
    shared = 0 if history is None else _distances(history, history)
    among_labels = _distances(label, label) + shared
    rate = -0.5 / (_median_off_diagonal(among_labels) if bandwidth is None else bandwidth**2)
    among_forecasts = _distances(forecast, forecast) + shared
    across = _distances(forecast, label) + shared
    # expm1, because the three ones cancel and would take the precision with them.
    return (
        (among_forecasts * rate).expm1() + (among_labels * rate).expm1() - 2 * (across * rate).expm1()
    ).mean()


def softmax_kl(forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
    """KL(softmax(label row) ‖ softmax(forecast row)), with the softmax along time, as a mean over windows."""
    if history is not None:
        # One step that carries the history's whole mass has the same effect as all its steps.
        mass = history.logsumexp(2, keepdim=True)
        forecast, label = torch.cat([mass, forecast], 2), torch.cat([mass, label], 2)
    expected = label.log_softmax(2)
    return (expected.exp() * (expected - forecast.log_softmax(2))).sum(2).mean()


def _distances(first: Tensor, second: Tensor) -> Tensor:
    """Squared distances between all pairs of rows, [channel, batch, batch]."""
    origin = second.detach().mean(1, keepdim=True)  # a large common level would swamp the differences
    same = first is second
    first = first - origin
    second = first if same else second - origin
    if same:
        products = first @ first.mT
        squares = products.diagonal(dim1=1, dim2=2)
        return (squares[:, :, None] + squares[:, None] - 2 * products).clamp_min(0)
    squares = first.square().sum(2)[:, :, None] + second.square().sum(2)[:, None]
    return torch.baddbmm(squares, first, second.mT, alpha=-2).clamp_min(0)


def _median_off_diagonal(squares: Tensor) -> Tensor | float:
    """Each channel's squared median distance between different rows, or 1 where there is none above 0."""
    size = squares.shape[1]
    if size == 1:
        return 1.0
    rows, columns = torch.triu_indices(size, size, 1, device=squares.device)
    pairs = squares[:, rows, columns]
    if torch.are_deterministic_algorithms_enabled():  # which refuses `median` on a GPU
        ordered = pairs.sort(1).values
        lower, upper = ordered[:, (len(rows) - 1) // 2], ordered[:, len(rows) // 2]
    else:
        lower, upper = pairs.median(1).values, -(-pairs).median(1).values
    median = ((lower.sqrt() + upper.sqrt()) / 2).square()
    return torch.where(median > 1e-12, median, 1.0)[:, None, None]


def _best_matching(costs: Tensor) -> Tensor:
    """For each channel and forecast row, the label row that it is matched with."""
    from scipy.optimize import linear_sum_assignment

    if costs.is_meta:
        return costs.argmin(2)
    # The solver raises on NaN, and a diverged forecast should give a NaN loss like any other.
    matrices = costs.nan_to_num(0, 0, 0).cpu().numpy()
    return torch.stack([torch.from_numpy(linear_sum_assignment(one)[1]) for one in matrices]).to(costs.device)
