import numpy as np
import pandas as pd
import pytest
import scipy.signal
import torch

from distdf.data_provider import DataOptions, load_table, split_table
from distdf.exp.errors import UsageError
from distdf.exp.inference.diagnosis import VIEWS, diagnose, fourier_basis


def autoregressive(rows, coefficient, seed=0):
    return scipy.signal.lfilter([1], [1, -coefficient], np.random.default_rng(seed).normal(size=rows))


def prepared(columns, seq_len, pred_len, **flags):
    options = DataOptions(**flags)
    table = load_table(options, pd.DataFrame(columns))
    return table, split_table(table, options, seq_len, pred_len)


def moduli_of(covariance):
    deviations = np.sqrt(np.diag(covariance))
    return np.abs(covariance) / np.outer(deviations, deviations)


def test_an_ar1_series_matches_its_closed_form():
    diagnosis = diagnose(*prepared({"y": autoregressive(60_000, 0.8)}, 8, 24))
    steps = np.arange(1, 25)
    lags = np.abs(steps - steps[:, None])
    conditional = 0.8**lags * (1 - 0.8 ** (2 * np.minimum(steps, steps[:, None])))
    fourier = fourier_basis(24).numpy()
    np.testing.assert_allclose(diagnosis.moduli["labels"], moduli_of(conditional), atol=0.025)
    np.testing.assert_allclose(
        diagnosis.moduli["FreDF"], moduli_of(fourier.T @ conditional @ fourier), atol=0.025
    )
    principal = np.linalg.eigh(0.8**lags)[1][:, :-7:-1]  # the weaker ones are too alike to tell apart
    expected = moduli_of(principal.T @ conditional @ principal)
    np.testing.assert_allclose(diagnosis.moduli["Time-o1"][:6, :6], expected, atol=0.025)
    share = (moduli_of(conditional)[lags > 0] > 0.1).mean()
    assert diagnosis.shares["labels"] == pytest.approx([share], abs=0.05)


def test_white_noise_has_none():
    diagnosis = diagnose(*prepared({"y": autoregressive(30_000, 0)}, 24, 24))
    for view in VIEWS:
        np.testing.assert_allclose(diagnosis.moduli[view], np.eye(24), atol=0.04)
        assert diagnosis.shares[view] == [0]
    assert diagnosis.notes == []


def test_it_equals_least_squares_on_the_windows_of_several_series():
    columns = {
        "date": np.tile(pd.date_range("2024-01-01", periods=300), 2),
        "shop": np.repeat(["a", "b"], 300),
        "x": autoregressive(600, 0.9),
        "y": autoregressive(600, -0.5, seed=1),
    }
    table, splits = prepared(columns, 10, 7, id_col="shop")
    batch, expected = splits.train.gather(torch.arange(len(splits.train))), []
    for history, label in zip(batch.history.double().numpy().T, batch.label.double().numpy().T, strict=True):
        design = np.column_stack([history.T, np.ones(len(history.T))])
        spectrum = np.fft.rfft(label.T)
        principal = np.linalg.svd(((label.T - label.mean(1)) / label.std(1)), full_matrices=False)[0]
        views = [label.T, np.hstack([spectrum.real, spectrum.imag[:, 1:]]), principal]
        residuals = [view - design @ np.linalg.lstsq(design, view)[0] for view in views]
        expected.append([np.abs(np.corrcoef(residual.T)) for residual in residuals])
    diagnosis, expected = diagnose(table, splits), np.array(expected)
    for place, view in enumerate(VIEWS):
        np.testing.assert_allclose(diagnosis.moduli[view], expected[:, place].mean(0), atol=1e-6)
        assert diagnosis.shares[view] == pytest.approx(((expected[:, place] > 0.1).sum((1, 2)) - 7) / 42)


@pytest.mark.parametrize("length", [2, 3, 8, 9])
def test_the_fourier_components_lose_nothing(length):
    assert fourier_basis(length).shape == (length, length)
    assert torch.linalg.matrix_rank(fourier_basis(length)) == length


def test_channels_that_their_history_determines_are_left_out():
    determined = {"flat": np.ones(2000), "wave": np.sin(np.arange(2000) / 3)}
    noisy = {"y": autoregressive(2000, 0.8)}
    diagnosis = diagnose(*prepared(noisy | determined, 8, 6))
    assert diagnosis.channels == ["y"] and "'flat'" in diagnosis.notes[0] and "'wave'" in diagnosis.notes[0]
    assert diagnosis.shares == diagnose(*prepared(noisy, 8, 6)).shares
    with pytest.raises(UsageError, match="determines every label"):
        diagnose(*prepared(determined, 8, 6))


def test_few_windows_and_filled_values_are_pointed_out():
    values = autoregressive(200, 0)
    values[50:60] = np.nan
    few, filled = diagnose(*prepared({"y": values}, 12, 12)).notes
    assert "about 31%" in few and "5.0% of the values" in filled


@pytest.mark.parametrize(
    ("seq_len", "pred_len", "message"),
    [(64, 8, "more than 72 training windows"), (8, 1, "--pred_len of at least 2")],
)
def test_an_impossible_regression_is_refused(seq_len, pred_len, message):
    with pytest.raises(UsageError, match=message):
        diagnose(*prepared({"y": autoregressive(200, 0)}, seq_len, pred_len))
