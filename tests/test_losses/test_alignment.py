"""The compiled recursion against the PyTorch one, and both against tslearn."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from test_losses.batches import random_batch, value_and_gradient

from distdf.losses import _alignment, _alignment_kernel, _alignment_sweep, build_loss

batches = st.builds(
    random_batch, st.integers(1, 10), st.integers(1, 20), st.integers(1, 3), seed=st.integers(0, 999)
)
temperatures = st.sampled_from([0.01, 0.1, 1, 100])


@given(batches, temperatures, st.sampled_from([None, 0, 0.5, 1]))
def test_kernel_and_sweep_agree(batch, temperature, shape_weight):
    costs = torch.cdist(batch[1], batch[0]).square()
    same_costs = costs.clone()
    compiled = _alignment_kernel.align(costs, temperature, shape_weight)
    swept = _alignment_sweep.align(same_costs, temperature, shape_weight)
    torch.testing.assert_close((*compiled, costs), (*swept, same_costs), rtol=1e-9, atol=1e-9)


@given(batches, temperatures, st.booleans())
def test_soft_dtw_and_its_divergence_agree_with_tslearn(batch, temperature, divergence):
    def theirs(first, second):
        costs = torch.cdist(first, second).square().numpy()
        return sum(
            pytest.importorskip("tslearn.metrics").SoftDTW(window, temperature).compute() for window in costs
        ) / len(costs)

    forecast, label, _ = batch
    own = (theirs(forecast, forecast) + theirs(label, label)) / 2 if divergence else 0
    ours = build_loss("Soft-DTW", gamma=1, temperature=temperature, divergence=divergence)
    assert ours(*batch).item() == pytest.approx(theirs(forecast, label) - own)


def test_the_divergence_is_least_at_a_perfect_forecast():
    label = random_batch()[1]
    value, gradient = value_and_gradient(
        build_loss("Soft-DTW", gamma=1, temperature=1, divergence=True), label, label
    )
    assert abs(value) < 1e-12 and gradient.abs().max() < 1e-12


def test_long_horizons_neither_underflow_nor_lose_precision_in_float32(monkeypatch):
    batch = random_batch(2, steps=300, dtype=torch.float32)
    compiled = value_and_gradient(build_loss("DILATE", gamma=1), *batch)
    monkeypatch.setattr(_alignment, "_plan", lambda device, steps: (_alignment_sweep.align, 2))
    exact = value_and_gradient(build_loss("DILATE", gamma=1), *(part.double() for part in batch))
    torch.testing.assert_close(compiled, exact, check_dtype=False, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("cells", [1, 2**20])
def test_threads_and_chunks_change_nothing(monkeypatch, cells):
    batch, loss = random_batch(size=27), build_loss("DILATE", gamma=1)
    expected = value_and_gradient(loss, *batch)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr(_alignment, "CPU_CELLS", cells)
    torch.testing.assert_close(value_and_gradient(loss, *batch), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_chunks_stay_bounded_on_many_cores(monkeypatch, device):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 128)
    _, windows = _alignment._plan(torch.device(device), 720)
    assert 1 <= windows <= 32


@pytest.mark.parametrize("name", ["Soft-DTW", "DILATE"])
def test_by_default_the_term_for_each_entry_weighs_as_much_as_mse(name):
    forecast, label, _ = random_batch()
    entries, term = label[0].numel(), build_loss(name, gamma=1)(forecast, label)
    balanced = (term / entries + (forecast - label).square().mean()) * entries / (1 + entries)
    torch.testing.assert_close(build_loss(name)(forecast, label), balanced)
