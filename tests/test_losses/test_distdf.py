"""DistDF against the formulas as they are written, against POT, and against what must hold of it."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from test_losses.batches import random_batch, time_last, value_and_gradient
from torch.utils._python_dispatch import TorchDispatchMode

from distdf.losses import LossError, build_loss


def batches(fewest_windows=1):
    size, small = st.integers(fewest_windows, 24), st.integers(1, 7)
    return st.builds(random_batch, size, small, st.integers(1, 3), small, seed=st.integers(0, 999))


def term(*batch, **options):
    return build_loss("DistDF", gamma=1, **options)(*batch).item()


def channel_rows(forecast, label, history):
    """For each channel, the rows with the forecast and the rows with the label."""
    return list(zip(*(torch.cat([history, part], 1).unbind(2) for part in (forecast, label)), strict=True))


def dense_bound(forecast, label, history, mean_weight, var_weight, ridge):
    distances = []
    for pair in channel_rows(forecast, label, history):
        length = pair[0].shape[1]
        first, second = (rows.T.cov(correction=0) + ridge * torch.eye(length).double() for rows in pair)
        spread = (first + second).trace() - 2 * (first @ second).trace().clamp_min(1e-8).sqrt()
        shift = (pair[0] - pair[1]).mean(0).square().sum()
        distances.append((mean_weight * shift + var_weight * spread).clamp_min(1e-8).sqrt())
    return torch.stack(distances).mean()


@given(batches(), st.booleans(), st.sampled_from([(1, 0.002, 0.005), (0, 0.5, 0.1), (2, 0, 0), (1, 1, 0)]))
def test_bound_equals_the_dense_form(batch, joint, settings):
    options = dict(zip(("mean_weight", "var_weight", "ridge"), settings, strict=True))
    forecast, label, history = batch
    expected = value_and_gradient(
        dense_bound, forecast, label, history if joint else history[:, :0], *settings
    )
    actual = value_and_gradient(build_loss("DistDF", gamma=1, joint=joint, **options), *batch)
    torch.testing.assert_close(actual, expected)


@given(batches(), st.booleans(), st.sampled_from([1e-3, 1, 100]))
def test_bures_lies_between_zero_and_mse(batch, joint, error_size):
    noise, label, history = batch
    error = noise * error_size
    assert (
        0
        <= term(label + error, label, history, discrepancy="bures", joint=joint)
        <= error.square().mean() * (1 + 1e-9)
    )


@given(batches(), st.sampled_from(["bures", "emd", "mmd_linear", "mmd_rbf", "kl"]))
def test_a_perfect_forecast_scores_zero(batch, discrepancy):
    _, label, history = batch
    assert term(label, label, history, discrepancy=discrepancy) == pytest.approx(0, abs=1e-12)


@given(batches(), st.sampled_from(["bures", "emd", "mmd_linear", "mmd_rbf"]))
def test_distributions_ignore_the_order_of_windows(batch, discrepancy):
    label = batch[1]
    assert term(label.roll(1, 0), label, discrepancy=discrepancy, joint=False) == pytest.approx(0, abs=1e-12)


@given(batches(fewest_windows=2))
def test_bures_and_emd_agree_with_pot(batch):
    pairs = [(first.numpy(), second.numpy()) for first, second in channel_rows(*batch)]
    steps = batch[0].shape[1]
    ot = pytest.importorskip("ot")
    bures = np.array([ot.gaussian.empirical_bures_wasserstein_distance(*pair, reg=1e-7) for pair in pairs])
    assert term(*batch, discrepancy="bures") == pytest.approx((bures**2).mean() / steps, rel=5e-3)
    assert term(*batch, discrepancy="bures", reference_scale=True) == pytest.approx(bures.mean(), rel=5e-3)
    emd = np.mean([ot.emd2([], [], ot.dist(*pair)) for pair in pairs])
    assert term(*batch, discrepancy="emd") == pytest.approx(emd / steps)
    assert term(*batch, discrepancy="emd", reference_scale=True) == pytest.approx(emd)


@pytest.mark.parametrize("size", [4, 12])
@pytest.mark.parametrize("rooted", [False, True])
def test_weighted_bures_has_the_gradient_of_its_value(size, rooted):
    forecast, *data = random_batch(size, steps=4, channels=2, history=3)
    loss = build_loss("DistDF", discrepancy="bures", mean_weight=0.3, var_weight=2, reference_scale=rooted)
    assert torch.autograd.gradcheck(lambda one: loss(one, *data), forecast.requires_grad_(), atol=1e-7)


@pytest.mark.parametrize("size", [4, 6])
def test_the_default_bandwidth_is_the_median_distance(size):
    batch = random_batch(size, channels=1)
    median = np.median(pdist(channel_rows(*batch)[0][1]))
    assert term(*batch, discrepancy="mmd_rbf") == pytest.approx(
        term(*batch, discrepancy="mmd_rbf", bandwidth=median)
    )


@pytest.mark.parametrize("discrepancy", ["bound", "bures", "emd", "mmd_linear", "mmd_rbf"])
def test_a_high_level_costs_float32_little_precision(discrepancy):
    batch = [part + 1e4 for part in random_batch(16, 24, dtype=torch.float32)]
    exact = term(*(part.double() for part in batch), discrepancy=discrepancy)
    assert term(*batch, discrepancy=discrepancy) == pytest.approx(exact, rel=2e-3)


class LargestTensor(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        for part in result if isinstance(result, tuple) else [result]:
            self.size = max(self.size, part.numel() if torch.is_tensor(part) else 0)
        return result


@pytest.mark.parametrize("discrepancy", ["bound", "bures"])
@pytest.mark.parametrize(("size", "steps"), [(4, 200), (200, 4)])
def test_no_matrix_is_formed_on_the_longer_side(discrepancy, size, steps):
    batch = [part.to("meta") for part in random_batch(size, steps, channels=1, history=steps)]
    with LargestTensor() as largest:
        value_and_gradient(build_loss("DistDF", discrepancy=discrepancy), *batch)
    assert size * steps <= largest.size <= size * 4 * steps  # the rows of both sides


@pytest.mark.parametrize("layout", [torch.clone, time_last])
def test_the_gradient_comes_in_the_forecasts_layout(layout):
    batch = [layout(part) for part in random_batch()]
    assert value_and_gradient(build_loss("DistDF"), *batch)[1].stride() == batch[0].stride()


def test_the_covariance_weight_defaults_by_discrepancy():
    assert build_loss("DistDF").options.var_weight == 0.002
    assert build_loss("DistDF", discrepancy="bures").options.var_weight == 1


def test_a_missing_or_mismatched_history_is_refused():
    forecast, label, history = random_batch()
    with pytest.raises(LossError, match="needs the history"):
        term(forecast, label)
    with pytest.raises(LossError, match="agree in batch size and channels"):
        term(forecast, label, history[:, :, :1])
    with pytest.raises(LossError, match="must be tensors"):
        term(forecast, label, history.numpy())


def test_a_second_derivative_is_refused_rather_than_wrong():
    forecast, *data = random_batch()
    value = build_loss("DistDF")(forecast.requires_grad_(), *data)
    with pytest.raises(LossError, match="no second derivative"):
        torch.autograd.grad(value, forecast, create_graph=True)
