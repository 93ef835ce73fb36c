"""Forecasts of files unlike the benchmarks, with the default model, held to the right values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from distdf.data_provider import DataError
from distdf.exp import Exp_Long_Term_Forecast, UsageError, predict
from distdf.exp.inference.onnx_export import OLDEST_TORCH

pytestmark = pytest.mark.usefixtures("no_plots")
WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.2, 1.5, 0.5])


def shops(sizes, days=300, noise=0.05, seed=0):
    random, dates = np.random.default_rng(seed), pd.date_range("2023-01-02", periods=days)
    noises = np.broadcast_to(noise, len(sizes))
    return pd.concat(
        pd.DataFrame({"shop": f"s{number}", "day": dates}).assign(
            sales=size * (np.resize(WEEK, days) + own * random.normal(size=days))
        )
        for number, (size, own) in enumerate(zip(sizes, noises, strict=True))
    ).reset_index(drop=True)


def trained(frame, **flags):
    flags = {"pred_len": 7, "quiet": True, "train_epochs": 4, **flags}
    experiment = Exp_Long_Term_Forecast(flags, frame=frame, id_col="shop" if "shop" in frame else None)
    return experiment, experiment.run()


def one_series(values, step="D"):
    return pd.DataFrame({"day": pd.date_range("2015-01-05", periods=len(values), freq=step), "sales": values})


def test_each_series_has_its_own_scale_interval_and_errors():
    sizes = np.array([5, 300, 20_000])
    frame = shops(sizes)
    experiment, metrics = trained(frame, save_forecasts=True, inverse=True, output_pred=True)
    forecast = predict(experiment.folder.results, frame, [80])
    truth = np.outer(sizes, np.roll(WEEK, -300)).ravel()
    np.testing.assert_allclose(
        forecast["sales"] / np.repeat(sizes, 7), truth / np.repeat(sizes, 7), atol=0.08
    )
    widths = (forecast["sales_q90"] - forecast["sales_q10"]).groupby(forecast["shop"]).mean()
    np.testing.assert_allclose(widths / sizes, 2 * 1.28 * 0.05, rtol=0.35)
    rows = pd.read_csv(experiment.folder.results / "test_forecasts.csv")
    errors = (rows["forecast"] - rows["label"]).abs()
    own = metrics["per_series"]
    np.testing.assert_allclose(
        np.ravel(own["original_units"]["mae"]), errors.groupby(rows["series"]).mean(), 1e-4
    )
    assert metrics["original_units"]["mae"] == pytest.approx(errors.mean(), rel=1e-4)
    np.testing.assert_allclose(
        np.load(experiment.folder.results / "pred.npy").ravel(), rows["forecast"], 1e-5
    )
    change = frame.groupby("shop")["sales"].apply(lambda sales: sales[:210].diff(7).abs().mean())
    assert metrics["mase"] == pytest.approx((errors.groupby(rows["series"]).mean() / change).mean(), rel=1e-4)
    with pytest.raises(DataError, match="its own scale"):
        experiment.splits.scaler.inverse(np.zeros((3, 1)))


def test_fifty_unlike_series_each_get_an_interval_that_holds():
    random = np.random.default_rng(1)
    frame = shops(10 ** random.uniform(0, 5, 50), days=700, noise=random.uniform(0.02, 0.15, 50))
    run = trained(frame[frame["day"] < frame["day"][490]])[0].folder.results
    held = []
    for day in frame["day"][490:700:21]:
        both = predict(run, frame[frame["day"] < day], [80], pred_len=7).merge(frame, on=["shop", "day"])
        held.append(both.assign(held=both["sales_y"].between(both["sales_q10"], both["sales_q90"])))
    coverage = pd.concat(held).groupby("shop")["held"].mean()
    # Of 70 labels each, so chance alone moves a share by 0.05.
    assert 0.76 < coverage.mean() < 0.84 and coverage.between(0.62, 0.95).all()


@settings(max_examples=4)
@given(st.floats(-9, 9), st.integers(0, 2))
def test_scaling_one_series_scales_its_forecast_alone(power, which):
    frame = shops([5, 300, 20_000], days=120)
    factors = np.where(frame["shop"] == f"s{which}", 10**power, 1)
    scaled = frame.assign(sales=frame["sales"] * factors)
    run, retrained = (trained(own, seq_len=14, train_epochs=1)[0].folder.results for own in (frame, scaled))
    expected = predict(run, frame, [80]).iloc[:, 2:].mul(np.repeat(factors[::120], 7), axis=0)
    for folder in (run, retrained):
        np.testing.assert_allclose(predict(folder, scaled, [80]).iloc[:, 2:], expected, rtol=1e-3)


def test_unseen_and_short_series_are_forecast_and_ended_ones_left_empty(command):
    frame = shops([5, 300, 20_000, 40, 7e6])
    age = frame.groupby("shop").cumcount()
    frame = frame[~((frame["shop"] == "s1") & (age < 290)) & ~((frame["shop"] == "s2") & (age >= 200))]
    run = trained(frame[frame["shop"] != "s4"], seq_len=28)[0].folder.results
    frame.to_csv("later.csv", index=False)
    status, _, notes = command(f"predict --run {run} --data_path later.csv --level 80")
    forecast = pd.read_csv("forecast.csv")
    assert status == 0 and set(forecast["day"]) == set(pd.date_range("2023-10-29", periods=7).astype(str))
    shares = forecast["sales"] / np.repeat([5, 300, 20_000, 40, 7e6], 7)
    np.testing.assert_allclose(shares, np.outer([1, 1, np.nan, 1, 1], np.roll(WEEK, -300)).ravel(), atol=0.15)
    assert (forecast["sales_q90"] - forecast["sales"])[-7:].mean() / 7e6 == pytest.approx(0.07, rel=0.35)
    for words, name in (("Too short", "s1"), ("Ended before", "s2"), ("Not seen in training", "s4")):
        assert [name in line for line in notes.splitlines() if line.startswith(words)] == [True]


def test_the_last_rows_of_a_panel_give_the_forecast_of_the_whole():
    frame = shops([5, 300])
    run = trained(frame, seq_len=28)[0].folder.results
    pd.testing.assert_frame_equal(
        predict(run, frame.groupby("shop").tail(28), [80]), predict(run, frame, [80])
    )


@pytest.mark.parametrize(
    "level", [lambda day: np.where(day < 450, 10.0, 90.0), lambda day: np.minimum(day, 430.0)]
)
def test_the_default_model_follows_the_level(level):
    values = level(np.arange(600)) + np.random.default_rng(0).normal(size=600) / 10
    run = trained(one_series(values), train_epochs=20)[0].folder.results
    np.testing.assert_allclose(predict(run, one_series(values))["sales"], level(np.array(600)), atol=0.5)


def test_the_seasonal_naive_forecast_uses_the_true_season_and_its_win_is_told(command):
    weeks = np.arange(400)
    values = 100 + 30 * np.sin(2 * np.pi * weeks / 52) ** 3 + np.random.default_rng(0).normal(size=400)
    one_series(values, "7D").to_csv("weekly.csv", index=False)
    told = command("--data_path weekly.csv --seq_len 8 --pred_len 13 --train_epochs 2")[2]
    naive = json.loads(next(Path("results").glob("*/metrics.json")).read_text())["naive"]["SeasonalNaive"]
    starts = np.arange(320, 388)[:, None] + np.arange(13)
    assert naive["channel_mae"] == pytest.approx(
        [np.abs(values[starts] - values[starts - 52]).mean()], rel=1e-4
    )
    assert "a naive forecast wins" in told and "--seq_len 52" in told and "MASE" in told
    assert "naive forecast wins" not in command("--data_path weekly.csv --model Ridge --pred_len 13")[2]


def test_errors_in_original_units_are_given_by_channel(sales, command):
    told = command("--data_path sales.csv --seq_len 48 --pred_len 24 --train_epochs 1")[2]
    rows = told.split("MAE in original units")[1].splitlines()[1:4]
    errors = {row.split()[0]: float(row.split()[1]) for row in rows}
    assert list(errors) == ["visits", "revenue", "price"] and errors["revenue"] > 20 * errors["price"]


def test_what_was_never_negative_is_not_forecast_so_unless_allowed():
    frame = one_series(np.linspace(60, 0.1, 300) + np.random.default_rng(0).random(300))
    run = trained(frame, model="Ridge", pred_len=20)[0].folder.results
    assert predict(run, frame, [95]).iloc[:, 1:].min().tolist() == [0, 0, 0]
    assert predict(run, frame, allow_negative=True)["sales"].min() < -1
    frame.loc[299, "sales"] = -0.1
    assert predict(run, frame)["sales"].min() < -1


def test_predict_cuts_a_forecast_short_or_rolls_it_on():
    frame = shops([10])
    run = trained(frame)[0].folder.results
    whole, short, long = (predict(run, frame, pred_len=steps) for steps in (None, 3, 10))
    pd.testing.assert_frame_equal(short, whole[:3])
    again = predict(run, pd.concat([frame, whole]), pred_len=3)
    pd.testing.assert_frame_equal(long, pd.concat([whole, again], ignore_index=True), rtol=1e-5)
    with pytest.raises(UsageError, match="intervals end at step 7"):
        predict(run, frame, [80], pred_len=10)


def promotions():
    random = np.random.default_rng(0)
    frame = shops([100], days=607).drop(columns="shop").assign(promo=random.choice(["none", "sale"], 607))
    truth = frame["sales"] + 100 * (frame["promo"] == "sale")
    return frame.assign(sales=truth.where(frame.index < 600)), truth[600:]


@pytest.mark.parametrize(
    "flags",
    [{"model": "Ridge"}, {"model": "PhaseMLP", "loss": "DualMAE", "d_model": 32, "seq_len": 28}],
    ids=lambda flags: flags["model"],
)
def test_known_columns_move_the_forecast(flags):
    frame, truth = promotions()
    run = trained(frame, known_cols=["promo"], **flags)[0].folder.results
    np.testing.assert_allclose(predict(run, frame)["sales"], truth, atol=25)  # a sale adds 100
    with pytest.raises(DataError, match="'promo' has no value for 2024-08-27"):
        predict(run, frame[:603])


def test_a_model_that_cannot_use_known_columns_says_so():
    with pytest.raises(UsageError, match="DLinear cannot use --known_cols"):
        trained(promotions()[0], known_cols=["promo"])
    assert trained(promotions()[0], known_cols=["promo"], model="TiDE", dense_branch=True, max_steps=2)[1][
        "mse"
    ]


@pytest.mark.parametrize("flags", [{"time_col": "none", "columns": ["sales"]}, {}])
def test_phase_mlp_needs_no_dates_and_takes_many_series(flags):
    frame = shops([5] if flags else [5, 300]).drop(columns=["shop"] if flags else [])
    _, metrics = trained(frame, model="PhaseMLP", loss="DualMAE", d_model=32, seq_len=28, **flags)
    assert metrics["mae"] < 0.3 * metrics["naive"]["Naive"]["mae"]


@pytest.mark.skipif(torch.__version__ < OLDEST_TORCH, reason="this torch cannot export")
def test_a_panel_with_known_columns_is_exported_with_each_series_scale():
    runtime = pytest.importorskip("onnxruntime")
    from distdf.data_provider import read_latest
    from distdf.exp import export_onnx, load_run

    frame = shops([5, 300], days=207).assign(price=np.random.default_rng(0).uniform(1, 3, 414))
    frame["sales"] = (frame["sales"] / frame["price"]).where(frame.groupby("shop").cumcount() < 200)
    run = load_run(trained(frame, model="Ridge", seq_len=14, known_cols=["price"])[0].folder.results)
    export_onnx(run.folder.results, "model.onnx")
    latest = read_latest(frame, run.layout, 14, 7)
    inputs = {
        "history": latest.history,
        "history_marks": np.dstack([latest.history_marks, latest.history_known]),
        "horizon_marks": np.dstack([latest.horizon_marks, latest.horizon_known]),
        "series_mean": run.scales.mean,
        "series_std": run.scales.std,
    }
    (forecast,) = runtime.InferenceSession("model.onnx").run(
        None, {k: v.astype("f4") for k, v in inputs.items()}
    )
    np.testing.assert_allclose(forecast.ravel(), predict(run, frame)["sales"], rtol=1e-4)


def test_the_default_model_beats_the_seasonal_naive_forecast_on_m4(real_data):
    path = real_data / "tasks/m4_hourly.csv"
    if not path.exists():
        pytest.skip("needs tasks/m4_hourly.csv in $DISTDF_DATA")
    metrics = Exp_Long_Term_Forecast(data_path=path, id_col="id", pred_len=48, quiet=True).run()
    assert metrics["mase"] < metrics["naive"]["SeasonalNaive"]["mase"]
