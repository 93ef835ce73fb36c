import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distdf.exp.cli import run_command
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.inference import diagnosis
from distdf.exp.inference.trained_run import load_run


@pytest.fixture(autouse=True)
def walks(tmp_path, monkeypatch):
    """Two random walks, whose best forecast is the last value."""
    monkeypatch.chdir(tmp_path)
    steps = np.random.default_rng(0).normal(size=(20_000, 2))
    pd.DataFrame(steps.cumsum(axis=0), columns=["a", "b"]).to_csv("walks.csv", index=False)


@pytest.fixture
def naive(monkeypatch):
    for plot in (
        "store.plots.plot_forecasts",
        "store.plots.plot_training",
        "inference.diagnosis.plot_diagnosis",
    ):
        monkeypatch.setattr(f"distdf.exp.{plot}", lambda *arguments: None)
    experiment = Exp_Long_Term_Forecast(
        model="Naive", data_path="walks.csv", seq_len=4, pred_len=6, quiet=True
    )
    experiment.run()
    return experiment.folder


def test_it_writes_the_shares_and_the_heat_maps(capsys):
    assert run_command(["diagnose", "--data_path", "walks.csv", "--seq_len", "4", "--pred_len", "6"]) == 0
    folder = Path("results/diagnosis_walks_H4_T6")
    report = json.loads((folder / "diagnosis.json").read_text())
    assert report["share"]["labels"] == 1 and report["per_channel"]["name"] == ["a", "b"]
    assert (folder / "diagnosis.png").read_bytes().startswith(b"\x89PNG")
    assert "Raw labels           100.0%" in capsys.readouterr().out


def test_the_mahalanobis_norm_of_a_walk_is_that_of_its_steps(naive):
    assert run_command(["diagnose", "--run", str(naive.results)]) == 0
    bias = json.loads((naive.results / "diagnosis.json").read_text())["bias"]
    steps = pd.read_csv("walks.csv").diff()
    assert bias["mahalanobis"] == pytest.approx(
        6 * (steps[16_000:].var() / steps[:14_000].var()).mean(), rel=0.005
    )
    assert bias["squared_error"] == pytest.approx(6 * naive.metrics()["mse"], rel=1e-5)
    assert bias["bias"] == pytest.approx(bias["mahalanobis"] - bias["squared_error"])


def test_channels_in_groups_give_the_same_bias(naive, monkeypatch):
    run = load_run(naive.results)
    together = diagnosis.diagnose(*run.data(), run).bias
    monkeypatch.setattr(diagnosis, "_MOST_INVERSE_VALUES", 1)
    assert diagnosis.diagnose(*run.data(), run).bias == pytest.approx(together)


def test_a_runs_file_may_have_moved(naive):
    Path("walks.csv").rename("moved.csv")
    assert (
        run_command(["diagnose", "--run", str(naive.results), "--data_path", "moved.csv", "--out", "o"]) == 0
    )
    assert json.loads(Path("o/diagnosis.json").read_text())["run"] == naive.name


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pred_len 7", "trained with --pred_len 6"),
        ("--data demo", "Leave out --data"),
        ("--split 0.6 0.2 0.2", "Leave out --split"),
        ("--seq_len 0", "--seq_len must be at least 1"),
    ],
)
def test_flags_that_contradict_the_run_are_refused(naive, flags, message, capsys):
    assert run_command(["diagnose", "--run", str(naive.results), *flags.split()]) == 2
    assert message in capsys.readouterr().err
