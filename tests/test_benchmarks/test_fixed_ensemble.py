import dataclasses

import numpy as np
import pandas as pd
import pytest
import torch
from test_benchmarks.test_results_page import row, table_row

from benchmarks.results import fixed_ensemble
from benchmarks.results.cells import cells_of
from benchmarks.results.findings import of_the_ensemble
from benchmarks.results.leaderboard import lookback_table, standings
from benchmarks.results.rows import HORIZONS
from benchmarks.results.studies import progress
from distdf.exp import Exp_Long_Term_Forecast, load_run
from distdf.exp.inference.ensemble import evaluate_ensemble
from distdf.exp.reports import read_run


def test_the_mean_of_cut_whole_and_rolled_members_is_scored_on_every_window(tmp_path, monkeypatch):
    steps = np.arange(14_430)  # the protocol uses 14,400
    values = np.sin(steps / 5) + np.random.default_rng(0).normal(size=len(steps)) / 3
    dates = pd.date_range("2016-07-01", periods=len(steps), freq="h", name="date")
    pd.DataFrame({"OT": values}, dates).to_csv(tmp_path / "own.csv")
    common = {
        "data": "ETTh1",
        "data_path": tmp_path / "own.csv",
        "results": tmp_path,
        "checkpoints": tmp_path,
    }
    common |= {"quiet": True, "train_epochs": 1, "max_steps": 20, "device": "cpu"}
    members = [("PhaseMLP", 24, 8), ("Ridge", 12, 4), ("Ridge", 16, 8), ("DLinear", 32, 4)]
    folders = []
    for model, seq_len, pred_len in members:
        experiment = Exp_Long_Term_Forecast(common, model=model, seq_len=seq_len, pred_len=pred_len)
        experiment.run()
        folders.append(experiment.folder.results)
    monkeypatch.setattr(fixed_ensemble, "MODELS", ("PhaseMLP", "Ridge", "DLinear"))
    monkeypatch.setattr(fixed_ensemble, "horizons_of", lambda dataset: ("4", "8"))
    runs = [dataclasses.replace(read_run(folder), dataset="ETTh1") for folder in folders]
    assert not list(fixed_ensemble.ensemble_rows(runs[1:]))
    rows = {(row["model"], int(row["pred_len"])): row for row in fixed_ensemble.ensemble_rows(runs)}

    opened = [load_run(folder, device="cpu") for folder in folders]
    for key, run in zip([("PhaseMLP", 8), ("Ridge", 4), ("Ridge", 8), ("DLinear", 4)], opened, strict=True):
        assert float(rows[key]["mse"]) == pytest.approx(evaluate_ensemble([run])["mse"], rel=1e-5)
    windows = opened[3].data()[1].test
    for column, starts in [("mse", (11_520, 14_393)), ("unused_mse", (14_400, 14_423))]:
        batch = next(windows.moved(torch.arange(*starts), 8).batches(10_000))
        context = fixed_ensemble.context_of(batch)
        with torch.no_grad():
            first = opened[3].model(batch.history, context)
            second = opened[3].model(torch.cat([batch.history[:, 4:], first], 1), context)
            direct = [run.model(batch.history[:, -run.shape.seq_len :], context) for run in opened[::2]]
        mean = (torch.cat([first, second], 1) + sum(direct)) / 3
        expected = (mean - batch.label).square().mean().item()
        assert float(rows["Ensemble", 8][column]) == pytest.approx(expected, rel=1e-5)


def test_the_page_says_where_the_ensemble_wins_and_loses():
    errors = {"Ensemble": (0.39, "0.6"), "TTM": (0.41, "0.5"), "Ridge": (0.40, "0.7")}
    rows = [
        row(mse, "ensemble", model, pred_len=horizon) | {"unused_mse": unused}
        for model, (mse, unused) in errors.items()
        for horizon in HORIZONS
    ]
    board = standings(rows, "ensemble")
    finding, table = of_the_ensemble(board), lookback_table([], board)
    assert "on 1 of 1 sets** (ETTh1)" in finding and "1 of 1 test splits, and on 0 of 1 sets" in finding
    assert table_row(table, "**The ensemble**")[1:3] == ["0.3900", ""]
    assert table_row(table, "Unused rows: its best")[1] == "0.5000 (TTM)"


def test_an_ensemble_without_scores_gets_no_verdict_and_no_empty_rows():
    assert "not been scored" in of_the_ensemble([])
    assert "ensemble" not in lookback_table([], [])


def test_the_study_is_incomplete_while_a_data_set_is_missing():
    rows = [
        row(0.4, "ensemble", model, pred_len=horizon) | {"dataset": dataset}
        for dataset in ("ETTh1", "ETTh2", "ETTm1", "Weather")
        for model in (fixed_ensemble.ENSEMBLE, *fixed_ensemble.MODELS)
        for horizon in HORIZONS
    ]
    assert progress("ensemble", cells_of(rows)) == (64, 80)
