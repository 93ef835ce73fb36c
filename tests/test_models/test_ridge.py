"""Ridge's sliding sums, against a plain fit that forms every window."""

import numpy as np
import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast
from distdf.models import Context, Past, Shape, build_model, load_model
from distdf.models._least_squares import Examples

HORIZON = 5
EDGES = np.array([[0, 150, 180], [180, 184, 190], [190, 300, 340]])  # the second has no window


def made_up(known=0, channels=3):
    random = np.random.default_rng(0)
    values = random.normal(size=(channels, 340)).cumsum(axis=1) / 5 + np.sin(np.arange(340))
    return Past(values.astype("f4"), random.normal(size=(known, 340)).astype("f4"), EDGES, range(channels))


def plain_examples(values, known, rows, history, known_rows):
    features, labels = [], []
    for series in values.astype(float):
        for row in rows:
            x, y = series[row - history : row], series[row : row + HORIZON]
            ahead = known[:, row + HORIZON - known_rows : row + HORIZON].astype(float)
            if known_rows > HORIZON:
                ahead -= ahead[:, :-HORIZON].mean(axis=1, keepdims=True)
            features.append([*(x - x.mean()), np.sqrt(x.var() + 1e-5), *ahead.ravel()])
            labels.append(y - x.mean())
    return np.array(features), np.array(labels)


def training_rows(history):
    return [row for start, end, _ in EDGES for row in range(start + history, end - HORIZON + 1)]


@pytest.mark.parametrize(("known", "known_rows"), [(0, 0), (1, HORIZON), (2, 9)])
@pytest.mark.parametrize("block", [1 << 21, 64])
def test_the_equations_are_those_of_every_window(monkeypatch, known, known_rows, block):
    monkeypatch.setattr("distdf.models._sliding._BLOCK_VALUES", block)
    past, histories = made_up(known), [1, 7, 12]
    examples = Examples(past.values, past.known, known_rows, HORIZON)
    origins = examples.origins(EDGES[:, 0], EDGES[:, 0], EDGES[:, 1], 12)
    for history, equations in zip(histories, examples.equations(origins, histories), strict=True):
        features, labels = plain_examples(past.values, past.known, training_rows(12), history, known_rows)
        np.testing.assert_allclose(equations.gram, features.T @ features, atol=1e-6)
        np.testing.assert_allclose(equations.cross, features.T @ labels, atol=1e-6)


def test_a_penalty_is_scored_by_its_error_on_the_held_out_windows():
    past, penalties = made_up(), np.array([0.01, 300])
    examples, starts = Examples(past.values, past.known, 0, HORIZON), EDGES[:, 0]
    (fit,), (held,) = (
        examples.equations(examples.origins(starts, *EDGES.T[n : n + 2], 8), [8]) for n in (0, 1)
    )
    features, labels = plain_examples(past.values, past.known, [*range(150, 176), *range(300, 336)], 8, 0)
    errors = [np.square(features @ fit.solve(penalty) - labels).sum() for penalty in penalties]
    np.testing.assert_allclose(fit.scores(held, penalties), errors)


@pytest.mark.parametrize("individual", [False, True])
def test_the_forecast_is_that_of_a_plain_ridge_fit(individual):
    past = made_up()
    model = build_model("Ridge", Shape(12, HORIZON, 3), penalty=2.0, individual=individual)
    model.solve(past)
    history = torch.from_numpy(past.values[:, 308:320].T)[None]
    forecast = model(history, Context(None, None, None))[0, :, 1]
    fitted_on = past.values[1:2] if individual else past.values
    features, labels = plain_examples(fitted_on, past.known, training_rows(12), 12, 0)
    weights = np.linalg.solve(features.T @ features + 2 * np.eye(13), features.T @ labels)
    last, _ = plain_examples(past.values[1:2], past.known, [320], 12, 0)
    np.testing.assert_allclose(forecast, last[0] @ weights + past.values[1, 308:320].mean(), atol=1e-5)


def test_it_looks_back_as_far_as_the_series_remembers():
    random, spec = np.random.default_rng(0), load_model("Ridge")
    values = np.tile(random.normal(size=150), 20) + 0.1 * random.normal(size=3000)
    past = Past(values[None], np.empty((0, 3000)), np.array([[0, 2500, 3000]]), [0])
    assert spec.Model.choose_history(spec.Options(), Shape(96, HORIZON, 1), past) >= 150


def test_a_short_history_gains_nothing_from_centring_its_labels_badly():
    values = 10 * np.sin(np.arange(2000) * 2 * np.pi / 24) + np.random.default_rng(0).normal(size=2000)
    past, spec = (
        Past(values[None], np.empty((0, 2000)), np.array([[0, 1700, 2000]]), [0]),
        load_model("Ridge"),
    )
    assert spec.Model.choose_history(spec.Options(), Shape(96, 24, 1), past) >= 48


def test_nothing_is_chosen_on_the_test_rows(tmp_path):
    from distdf.data_provider.loading.demo import generate_demo

    frame, weights = generate_demo(), []
    for factor in (1, -3):
        frame.iloc[-len(frame) // 5 + 1 :, 1:] *= factor
        flags = {"results": tmp_path / "r", "checkpoints": tmp_path / "c", "quiet": True}
        weights.append(
            Exp_Long_Term_Forecast(flags, frame=frame, model="Ridge", pred_len=8).train().model.weight
        )
    assert weights[0].any() and torch.equal(*weights)
