"""`run.py score`: other code's forecasts are checked against our windows, and reported as a run."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.reports.runs import read_run

SCORE = "score --data_path walks.csv --split 0.6 0.2 0.2 --protocol upstream --seq_len 8 --name Theirs --pred"


def last_values(rows, training, first, stop, steps):
    """The last value repeated and its labels, for the labels in rows `first` to `stop`."""
    scaled = (rows - rows[:training].mean(0)) / rows[:training].std(0)
    windows = sliding_window_view(scaled[first - 1 : stop], steps + 1, axis=0).swapaxes(1, 2)
    return windows[:, :1].repeat(steps, 1), windows[:, 1:]


@pytest.fixture(params=[0, 1])
def rows(request):
    rows = 500 + np.random.default_rng(request.param).normal(size=(600, 3)).cumsum(0) * [1, 5, 0.1]
    dates = pd.date_range("2024-01-01", periods=600, freq="h", name="date")
    pd.DataFrame(rows, dates, ["a", "b", "OT"]).to_csv("walks.csv")
    return rows


def mse_of(output):
    return float(output.removeprefix("mse:").partition(",")[0])


def test_the_last_value_on_etth1(command, real_data):
    rows = pd.read_csv(real_data / "ETT-small/ETTh1.csv").iloc[:, 1:].to_numpy()
    for name, array in zip(("pred", "true"), last_values(rows, 8640, 11520, 14400, 96), strict=True):
        np.save(name, array)
    status, out, _ = command(f"score --pred pred.npy --data ETTh1 --dataset_dir {real_data} --name Last")
    assert status == 0 and mse_of(out) == pytest.approx(1.29437, abs=5e-6)


MISTAKES = {
    "last batch was dropped": lambda array, rows: array[: len(array) // 32 * 32],
    "another split, or skips": lambda array, rows: array[::3],
    "Check its axes": lambda array, rows: array[..., :2],
    "b stands in the place of a": lambda array, rows: array[..., [1, 0, 2]],
    "original units: give --inverse 1": lambda array, rows: array * rows[:360].std(0) + rows[:360].mean(0),
    "another scale: standardise": lambda array, rows: array / 5 + 0.5,
    "the validation windows": lambda array, rows: last_values(rows, 360, 360, 480, 6)[0],
    "NaN": lambda array, rows: np.where(array == array.max(), np.nan, array),
    "not numbers [windows": lambda array, rows: array[0],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_in_the_forecasts_and_in_the_labels(command, rows, message):
    forecasts, labels = last_values(rows, 360, 480, 600, 6)
    np.save("right", forecasts), np.save("wrong", MISTAKES[message](forecasts, rows))
    np.save("labels", MISTAKES[message](labels, rows))
    for files in ("wrong.npy", "right.npy --true labels.npy --as_given 1"):
        status, _, error = command(f"{SCORE} {files}")
        assert status == 2 and message in error and not Path("results").exists()


def test_labels_prove_what_forecasts_cannot_show(command, rows):
    forecasts, labels = last_values(rows, 600, 480, 600, 6)  # standardised on the test rows too
    np.save("pred", forecasts), np.save("true", labels)
    assert "true.npy differs from our labels. It holds another scale" in command(f"{SCORE} pred.npy")[2]
    forecasts, labels = last_values(rows, 360, 480, 600, 6)
    labels = labels.copy()
    labels[-1, -1, -1] += 0.1
    np.save("pred", forecasts), np.save("true", labels)
    assert "another split or file" in command(f"{SCORE} pred.npy")[2]


def test_poor_forecasts_are_scored_and_so_are_original_units(command, rows):
    forecasts, labels = last_values(rows, 360, 480, 600, 6)
    noise = np.random.default_rng(0).normal(size=labels.shape)
    for seed, poor in enumerate([0 * forecasts, noise, forecasts + 3 * noise]):
        np.save("poor", poor)
        assert mse_of(command(f"{SCORE} poor.npy --seed {seed}")[1]) == pytest.approx(
            ((poor - labels) ** 2).mean()
        )
    np.save("units", forecasts * rows[:360].std(0) + rows[:360].mean(0))
    expected = (((forecasts - labels) * rows[:360].std(0)) ** 2).mean()
    assert mse_of(command(f"{SCORE} units.npy --inverse")[1]) == pytest.approx(expected, rel=1e-4)
    assert "holds other forecasts" in command(f"{SCORE} poor.npy")[2]
    np.save("units", forecasts / 5 + 0.5)
    assert command(f"{SCORE} units.npy --rerun 1 --as_given 1")[0] == 0


@pytest.mark.parametrize("flags", [{"target": "visits"}, {"features": "MS", "target": "revenue"}])
def test_a_runs_own_arrays_get_its_scores_and_its_place_in_a_report(command, small, no_plots, flags):
    experiment = Exp_Long_Term_Forecast(small | flags, output_pred=True, learning_rate=0.01)
    metrics, folder = experiment.run(), experiment.folder.results
    data = " ".join(f"--{flag} {value}" for flag, value in flags.items())
    assert command(f"score --pred {folder}/pred.npy --name DLinear --data_path sales.csv {data}")[0] == 0
    [scored] = Path("results").glob("*external*")
    assert read_run(scored).protocol == read_run(folder).protocol and read_run(scored).loss == "external"
    for name in ("mse", "mae", "mase"):
        assert json.loads((scored / "metrics.json").read_text())[name] == pytest.approx(metrics[name])
    own, theirs = (read_run(folder) for folder in Path("results").iterdir())
    assert own.metrics["smape"] == pytest.approx(theirs.metrics["smape"], rel=1e-4)
    assert own.windows["mse"] == pytest.approx(theirs.windows["mse"], abs=own.metrics["mse"] / 100)
    status, report, _ = command("report results --against external")
    assert status == 0 and "external" in report and "damaged" not in report
    assert "no model" in command(f"evaluate --run {scored}")[2]
