"""`--test_horizons`, and epochs of (window, channel) pairs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast, predict
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.training.epochs import Epochs

pytestmark = pytest.mark.usefixtures("no_plots")


def test_a_shorter_horizon_is_scored_on_all_of_its_own_windows(small):
    cut = Exp_Long_Term_Forecast(small, model="Naive", test_horizons=[1, 7, 24]).run()["horizons"]
    assert list(cut) == ["1", "7"]
    for horizon, scores in cut.items():
        direct = Exp_Long_Term_Forecast(small, model="Naive", pred_len=horizon).run()
        assert scores == pytest.approx({name: direct[name] for name in ("mse", "mae", "test_windows")})


@pytest.mark.parametrize("has_opening_hours", [False, True])
def test_its_last_windows_see_the_calendar_that_predict_gives(sales, small, has_opening_hours):
    if has_opening_hours:
        sales = sales.assign(**{sales.columns[0]: pd.date_range("2024-01-01", periods=len(sales), freq="bh")})
        sales.to_csv("sales.csv", index=False)
    flags = {
        "model": "TiDE",
        "dense_branch": True,
        "d_model": 8,
        "split": (0.8, 0.166, 0.034),
        "max_steps": 3,
    }
    experiment = Exp_Long_Term_Forecast(small, **flags, test_horizons=[20])
    scores, std = experiment.run()["horizons"]["20"], experiment.splits.scaler.std
    ends = range(len(sales) - experiment.splits.bounds["test"]["rows"], len(sales) - 19)
    errors = [
        predict(experiment.folder.results, sales[:end]).iloc[:20, 1:]
        - sales.iloc[end : end + 20, 1:].to_numpy()
        for end in ends
    ]
    assert scores["test_windows"] == len(errors) == 6
    assert scores["mse"] == pytest.approx(np.square(np.array(errors) / std).mean(), rel=1e-5)


def test_a_finished_run_gains_horizons_without_training_and_reports_mark_them(sales, command):
    line = "--data_path sales.csv --seq_len 48 --pred_len 24 --train_epochs 1"
    first = command(f"{line} --test_horizons 6")
    second = command(f"{line} --test_horizons 12")
    assert first[1] == second[1] and "epoch  1" not in second[2] and "The first 12 steps" in second[2]
    assert len(list(Path("results").iterdir())) == 1
    rows = [row for row in command("report results --out report")[1].splitlines() if row.startswith("|")]
    marked = {
        horizon: "cut from 24" in row for row in rows for horizon in (6, 12, 24) if f"| {horizon} " in row
    }
    assert marked == {6: True, 12: True, 24: False}


@pytest.mark.parametrize("flags", ["--test_horizons 12", "--pred_len 6 --test_horizons 12"])
def test_a_longer_horizon_is_refused(sales, command, flags):
    status, _, message = command(f"--data_path sales.csv {flags}")
    assert status == 2 and "--pred_len" in message


def test_each_channel_of_a_pair_batch_has_a_window_of_its_own(small):
    windows = Exp_Long_Term_Forecast(small, features="MS", target="revenue").splits.train
    epochs = Epochs(windows, TrainingOptions(batch_size=10, draw_pairs=True, epoch_steps=7), by_pair=True)
    batches = list(epochs.batches(seed=1))
    assert [batch.history.shape for batch in batches] == [(4, 48, 3)] * 7
    history, label, *_, position, _ = batches[0]
    assert len(position.unique()) > 4
    whole = [windows.gather(position[:, channel] - 48) for channel in range(3)]
    assert torch.equal(history, torch.stack([one.history[..., n] for n, one in enumerate(whole)], dim=2))
    assert torch.equal(label, whole[1].label)


def test_the_decay_is_that_of_adamw():
    from distdf.exp.training.optimiser import Adam

    ours, theirs = (torch.nn.Parameter(torch.linspace(-1, 2, 5)) for _ in range(2))
    adam, adamw = Adam([ours], decay=0.3), torch.optim.AdamW([theirs], lr=0.1, weight_decay=0.3)
    for _ in range(3):
        ours.grad, theirs.grad = ours.detach().sin(), theirs.detach().sin()
        adam.step(0.1, 0.9)
        adamw.step()
    torch.testing.assert_close(ours, theirs)
