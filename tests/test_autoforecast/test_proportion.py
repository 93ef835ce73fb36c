"""Whatever befalls a series, at any size and age, no forecast or bound is out of proportion.

DISTDF_SLOW_TESTS=1 draws 200 series, and gives them every candidate.
"""

import os

import numpy as np
import pandas as pd
import pytest

from distdf.exp import Exp_Long_Term_Forecast, forecast, predict

IS_THOROUGH = bool(os.environ.get("DISTDF_SLOW_TESTS"))
SEEDS = range(200 if IS_THOROUGH else 10)
KINDS = ("rise", "fall", "spike", "launch", "closure")


@pytest.fixture(autouse=True)
def candidates(request, no_page):
    if not IS_THOROUGH:
        request.getfixturevalue("quick")


@pytest.fixture(params=["0", "1"], ids=["alone", "with Chronos-2"])
def pretrained(request):
    if request.param == "1":
        request.getfixturevalue("real_weights")
        pytest.importorskip("chronos")
    return request.param


def drawn(random):
    """A trend and a season, as measurements, counts or counts that are often 0; and its horizon."""
    step, season, horizon = [("D", 7, 14), ("MS", 12, 12), ("h", 24, 24), ("W", 52, 8)][random.integers(4)]
    times = np.arange(random.integers(48, 200) + horizon)
    values = np.exp(
        random.uniform(-0.7, 1.2) * times / len(times)
        + random.uniform(0, 0.6) * np.sin(2 * np.pi * times / season)
    )
    if (style := random.integers(4)) < 2:
        values *= 10 ** random.uniform(-3, 6) * random.lognormal(0, random.uniform(0.01, 0.2), len(times))
    else:
        values = random.poisson(values * [30, 1][style - 2]).astype(float)
    return pd.DataFrame(
        {"t": pd.date_range("2001-01-07", periods=len(times), freq=step), "y": values}
    ), horizon


def disturbed(kind, values, horizon, random):
    """The past, and the largest value that an honest forecast could take its measure from."""
    values, rows = values.copy(), len(values) - horizon
    at, size = rows - int((rows / 2) ** random.random()), 2 * 5000 ** random.random()
    largest = values.max()
    if kind in ("rise", "fall"):
        values[at:] *= size if kind == "rise" else 1 / size
        largest *= size if kind == "rise" else 1
    elif kind == "spike":
        values[at] = largest * size
        largest *= size if size <= 12 else 1  # it may be a season or a new level, which the interval holds
    else:
        first = 0 if kind == "launch" else max(at - random.integers(1, 30), 1)
        values[first : at + random.integers(2) * (kind == "closure") * rows] = 0
    return values[:rows], largest


def assert_in_proportion(table, largest):
    assert (table["y_q10"] >= 0).all() and table["y"].between(table["y_q10"], table["y_q90"]).all()
    assert table["y"].max() <= 2 * largest and table["y_q90"].max() <= 4 * largest


@pytest.mark.parametrize("seed", SEEDS)
def test_forecast_and_its_stored_run(seed, pretrained):
    random = np.random.default_rng(seed)
    frame, horizon = drawn(random)
    (past, largest), (other, its_largest) = (
        disturbed(KINDS[(seed + turn) % 5], frame["y"].to_numpy(), horizon, random) for turn in (0, 2)
    )
    table = forecast(frame[:-horizon].assign(y=past), horizon, 80, pretrained=pretrained, jobs=1, quiet=True)
    assert_in_proportion(table, largest)
    assert_in_proportion(predict(table.attrs["run"], frame[:-horizon].assign(y=other), [80]), its_largest)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 5])
def test_a_trained_run(seed, monkeypatch):
    monkeypatch.setattr("distdf.exp.store.plots.plot_forecasts", lambda *arguments: None)
    monkeypatch.setattr("distdf.exp.store.plots.plot_training", lambda *arguments: None)
    random = np.random.default_rng(seed)
    frame, horizon = drawn(random)
    flags = {"model": ["Ridge", "DLinear"][seed % 2], "seq_len": 12, "pred_len": 4, "train_epochs": 1}
    experiment = Exp_Long_Term_Forecast(flags, frame=frame, quiet=True)
    experiment.run()
    for kind in KINDS:
        past, largest = disturbed(kind, frame["y"].to_numpy(), horizon, random)
        assert_in_proportion(
            predict(experiment.folder.results, frame[:-horizon].assign(y=past), [80]), largest
        )


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 5])
def test_dead_neighbours_change_next_to_nothing(seed, pretrained):
    """Pooled models learn from them at the origins where they were still alive, which moves the weights."""
    random = np.random.default_rng(seed)
    frame, horizon = drawn(random)
    live, rows = frame[:-horizon].assign(id="a"), np.arange(len(frame) - horizon)
    moving = 10 ** random.uniform(0, 12) * random.uniform(1, 2, len(rows))
    stop = len(rows) - random.integers(3, len(rows) // 2)
    dead = [0 * rows, 7.5 + 0 * rows, moving * (rows < stop), moving[np.minimum(rows, stop)]]
    crowd = pd.concat([live, *(live.assign(id=f"d{at}", y=own) for at, own in enumerate(dead))])
    alone, beside = (
        forecast(own, horizon, 80, id_col="id", pretrained=pretrained, jobs=1, quiet=True)[:horizon].iloc[
            :, 2:
        ]
        for own in (live, crowd)
    )
    np.testing.assert_allclose(beside, alone, atol=(0.06 if IS_THOROUGH else 0.01) * live["y"].max())
