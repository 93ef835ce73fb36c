import numpy as np
import pandas as pd
import pytest

from benchmarks.results.findings import against_the_paper, on_unused_rows, on_wider_sets
from benchmarks.results.leaderboard import standings
from benchmarks.results.rows import HORIZONS
from benchmarks.results.unused import unused_errors
from distdf.exp import Exp_Long_Term_Forecast


def rows(errors, model="PhaseMLP", unused="", trained_at=None):
    common = {"study": "leaderboard", "dataset": "ETTh1", "model": model, "loss": "DF", "seconds": "2"}
    return [
        common
        | {"seed": str(seed), "mse": str(mse), "unused_mse": str(unused)}
        | {"pred_len": horizon, "trained_at": trained_at or horizon}
        for seed, mse in enumerate(errors)
        for horizon in HORIZONS
    ]


def test_a_seed_counts_only_with_all_its_horizons():
    (standing,) = standings(rows([0.4, 0.5, 9])[:-1])
    assert standing.by_seed("mse") == [0.4, 0.5]


@pytest.mark.parametrize(("trained_at", "seconds"), [(None, 8), ("720", 2)])
def test_a_training_that_serves_four_horizons_is_timed_once(trained_at, seconds):
    assert standings(rows([0.4, 0.5], trained_at=trained_at))[0].seconds == seconds


@pytest.mark.parametrize(
    ("errors", "below_paper", "below_published"),
    [([0.40, 0.401], 1, 1), ([0.4106, 0.4107], 1, 0), ([0.42, 0.43], 0, 0), ([0.44, 0.44], 0, 0)],
)
def test_a_win_needs_the_whole_interval_and_three_decimals(errors, below_paper, below_published):
    text = against_the_paper(standings(rows(errors)))  # the paper has 0.429, and the best published is 0.411
    assert f"best on {below_paper} of 1 sets" in text and f"published on {below_published}" in text


def test_a_rival_can_win_a_wider_set():
    both = [
        row | {"dataset": "Turbine"} for row in rows([0.55]) + rows([0.5], "Ridge") + rows([0.9], "Naive")
    ]
    text = on_wider_sets(standings([row for row in both if row["pred_len"] == "192"]))
    assert "first on 0 of 1" in text and "+10.0% on Turbine (Ridge)" in text


def test_the_unused_rows_can_overturn_the_test_split():
    text = on_unused_rows(standings(rows([0.4], unused=0.6) + rows([0.5], "Ridge", unused=0.55)))
    assert "first on 0 of 1" in text and "On ETTh1 it has place 2, and Ridge leads" in text


def test_unused_rows_are_every_window_after_the_test_split(tmp_path):
    values = np.random.default_rng(0).normal(size=14_430)  # the protocol uses 14,400
    pd.DataFrame(
        {"OT": values}, pd.date_range("2016-07-01", periods=len(values), freq="h", name="date")
    ).to_csv(tmp_path / "own.csv")
    flags = {
        "data": "ETTh1",
        "data_path": tmp_path / "own.csv",
        "model": "Naive",
        "seq_len": 4,
        "pred_len": 40,
    }
    experiment = Exp_Long_Term_Forecast(flags, results=tmp_path / "r", checkpoints=tmp_path / "c", quiet=True)
    experiment.run()
    scaled = values / values[:8640].std()
    plain = np.mean([np.square(scaled[at : at + 8] - scaled[at - 1]) for at in range(14_400, 14_423)])
    errors = unused_errors(experiment.folder.results, [8, 40])
    assert list(errors) == [8] and errors[8]["mse"] == pytest.approx(plain, rel=1e-5)
