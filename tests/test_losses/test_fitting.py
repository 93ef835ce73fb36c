"""Fitting: the sliding covariances against gathered windows, and the inputs that cannot be fitted on."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from test_losses.batches import random_batch, random_series, ready_loss

from distdf.losses import LossError, build_loss
from distdf.losses._window_covariance import covariance_of_windows

any_starts = st.lists(st.integers(0, 30), min_size=1, max_size=40) | st.just(list(range(3, 590)))


@given(any_starts, st.integers(1, 6), st.integers(1, 3))
def test_sliding_covariances_equal_those_of_the_gathered_windows(starts, steps, channels):
    series, starts = random_series(600, channels) + 50, torch.tensor(starts)
    windows = series[starts[:, None] + torch.arange(steps)]
    centred = windows - windows.mean(0)
    whole = centred.flatten(1).T @ centred.flatten(1) / len(starts)
    torch.testing.assert_close(covariance_of_windows(series, starts, steps), whole, rtol=0, atol=1e-10)


def test_time_o1_reads_the_labels_of_the_training_windows_and_no_other_rows():
    series, batch = random_series(), random_batch()

    def fitted_on(rows, starts=None):
        loss = build_loss("Time-o1").double()
        loss.fit(rows, 6, 8, starts)
        return loss(*batch).item()

    expected = fitted_on(series)
    assert fitted_on(series.numpy(), range(6, 113)) == expected
    assert fitted_on(series.index_fill(0, torch.arange(6), 9)) == pytest.approx(expected)
    for row in 6, 119:
        assert fitted_on(series.index_fill(0, torch.tensor(row), 9)) != pytest.approx(expected)


def test_time_o1_takes_the_exact_floor_of_the_rank():
    assert int(0.29 * 100) == 28
    loss = build_loss("Time-o1", rank_ratio=0.29)
    loss.fit(random_series(300, 1), 6, 100)
    assert loss.basis.shape == (1, 100, 29)


def test_time_o1_leaves_a_constant_channel_unscaled():
    loss = build_loss("Time-o1", gamma=1, reduction="MSE").double()
    loss.fit(torch.full((50, 3), 0.1, dtype=torch.float64), 6, 8)
    forecast, label, _ = random_batch()
    torch.testing.assert_close(loss(forecast, label), (forecast - label).square().mean())


def test_koopman_sees_the_series_own_cycle_at_any_phase_and_no_other():
    def wave(period, steps, phase=0.0):
        return torch.sin(2 * torch.pi * torch.arange(steps).double() / period + phase)[:, None]

    loss = build_loss("Koopman", gamma=1, num_freqs=1)
    loss.fit(wave(12, 240), 6, 24)
    zero = torch.zeros(1, 24, 1)
    assert loss(wave(12, 24, phase=1.0)[None], zero).item() == pytest.approx(0.5)
    assert loss(wave(8, 24)[None], zero).item() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "options", "arguments", "message"),
    [
        ("Time-o1", {}, (random_series(10), 6, 8), "has 10 rows, and one window takes 14"),
        ("Time-o1", {}, (random_series(21), 6, 8), "8 training windows determine only 7"),
        ("Time-o1", {"rank_ratio": 0.1}, (random_series(), 6, 8), "keeps none of the 8"),
        ("Time-o1", {"pca_dim": "all"}, (random_series(120, 90), 6, 96), "Use --pca_dim T"),
        ("Time-o1", {}, (random_series(), 6, 8, [5, 113]), "must start in rows 0 to 112"),
        ("Time-o1", {}, (random_series(), 6, 0), "do not describe a window"),
        ("Koopman", {}, (random_series(20), 6, 8), "--num_freqs is 16, but 20 training rows have only 10"),
        ("Koopman", {}, (random_series()[:, 0], 6, 8), r"\[rows, channels\], not on \[120\]"),
        ("Koopman", {}, (random_series() / 0, 6, 8), "missing or infinite"),
    ],
)
def test_what_cannot_be_fitted_is_refused(name, options, arguments, message):
    with pytest.raises(LossError, match=message):
        build_loss(name, **options).fit(*arguments)


@pytest.mark.parametrize("name", ["Time-o1", "Koopman"])
def test_another_horizon_than_the_fitted_one_is_refused(name):
    with pytest.raises(LossError, match="fitted for another horizon"):
        ready_loss(name, random_batch()[0])(*random_batch(steps=9))
