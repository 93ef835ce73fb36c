import json
from pathlib import Path

import pandas as pd
import pytest
import torch
from test_reports.made_up import write_series

from distdf.exp.cli import run_command
from distdf.exp.inference.ensemble import evaluate_ensemble
from distdf.exp.inference.trained_run import load_run
from distdf.exp.inference.trials import CorruptedWindows, Corruption, _filled


def stored(folder):
    return json.loads((folder / "metrics.json").read_text())


def evaluated(folder, flags):
    assert run_command(["evaluate", "--run", str(folder), "--out", "out.json", *flags.split()]) == 0
    return json.loads(Path("out.json").read_text())


def test_known_values_on_ett(real_data, train):
    flags = {"model": "Naive", "data_path": None, "dataset_dir": real_data, "seq_len": 96, "pred_len": 96}
    here, there = (train(data=name, **flags) for name in ("ETTh1", "ETTh2"))
    moved = evaluated(here, "--data ETTh2")
    assert (moved["mse"], moved["mae"], moved["windows"]) == (
        stored(there)["mse"],
        stored(there)["mae"],
        2785,
    )
    added = evaluated(here, "--noise 0.5")["mse"] - stored(here)["mse"]
    print(f"moved {moved['mse']}, added {added}")
    assert added == pytest.approx(0.25, abs=0.02)
    assert stored(train(data="ETTh1", **flags | {"model": "DLinear"}, percent=5))["test_windows"] == 2785


def test_a_transfer_takes_the_other_files_scaler_and_channels(train):
    write_series("b.csv", "pqr", seed=3)
    there = stored(train(model="Naive", data_path="b.csv"))
    moved = evaluated(train(model="Naive"), "--data_path b.csv")
    assert (moved["mse"], moved["original_units"]) == (there["mse"], there["original_units"])


def test_a_transfer_keeps_the_trained_weights(train):
    """The same values under other names, and one of them twice."""
    frame = pd.read_csv("a.csv")
    frame.assign(z=frame.x).rename(columns={"x": "p"}).to_csv("b.csv", index=False)
    folder = train()
    x, y = stored(folder)["per_channel"]["mse"]
    assert evaluated(folder, "--data_path b.csv")["per_channel"]["mse"] == pytest.approx([x, y, x], rel=1e-5)


@pytest.mark.parametrize(("columns", "status"), [("xy", 0), ("pq", 2), ("xyz", 2)])
def test_a_model_with_weights_for_each_channel_needs_the_same_columns(train, capsys, columns, status):
    write_series("b.csv", columns, seed=1)
    folder = train(individual=True)
    assert run_command(["evaluate", "--run", str(folder), "--data_path", "b.csv"]) == status
    assert ("tied to the 2 channels" in capsys.readouterr().err) == bool(status)
    assert (folder / "evaluations").exists() == (not status)


def test_corruption_is_seeded_and_the_same_for_every_look_back(train):
    short, long = (train(model="Naive", seq_len=length, batch_size=length) for length in (24, 48))
    first = evaluated(short, "--noise 0.5 --missing_rate 0.01")["mse"]
    assert evaluated(long, "--noise 0.5 --missing_rate 0.01")["mse"] == pytest.approx(first, rel=1e-6)
    assert evaluated(short, "--noise 0.5 --missing_rate 0.01 --seed 1")["mse"] != first


def test_the_share_is_hidden_and_the_labels_stay(train):
    table, splits = load_run(train(model="Naive")).data()
    clean = next(splits.train.batches(800))
    holes = CorruptedWindows(splits.train, len(table.values), Corruption(0, 0.25), takes_missing=True)
    batch = next(holes.batches(800))
    hidden = batch.history.isnan()
    assert hidden.float().mean().item() == pytest.approx(0.25, abs=0.03)
    assert batch.history[~hidden].equal(clean.history[~hidden]) and batch.label.equal(clean.label)
    expected = [
        pd.DataFrame(window.numpy()).ffill().bfill().to_numpy().tolist() for window in batch.history[:50]
    ]
    assert _filled(batch.history[:50]).tolist() == expected
    assert _filled(torch.full((1, 3, 1), torch.nan)).flatten().tolist() == [0, 0, 0]


def test_results_are_stored_once_and_reported(train, tabulate, capsys):
    folders = [str(train(seed=seed)) for seed in (1, 2)]
    for flags in ("--noise 0.1,0.5", "--noise 0.5", "--missing_rate 0.25"):
        assert run_command(["evaluate", "--each", "--run", *folders, *flags.split()]) == 0
    lines = capsys.readouterr().out.splitlines()
    text, cells, _ = tabulate()
    listed = pd.read_csv("out/evaluations.csv")
    assert len(listed) == 6 and len(cells) == 1
    printed = [float(line.split("mse:")[1].split(",")[0]) for line in lines if "missing_rate" in line]
    noise, missing = text.split("## Noise")[1].split("## Missing values")
    assert noise.count("| a ") == 3 and f"{sum(printed) / 2:.3f} ±" in missing


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--noise -1", "--noise is a deviation"),
        ("--missing_rate 0.1 25", "--missing_rate is a share"),
        ("--noise 0.1 0.2 --out x.json", "--out holds one result"),
        ("--data ETTh3", "Unknown data set"),
        ("--target x", "Add --data"),
    ],
)
def test_mistakes_store_nothing(train, capsys, flags, message):
    folder = train(model="Naive")
    assert run_command(["evaluate", "--run", str(folder), *flags.split()]) == 2
    assert message in capsys.readouterr().err and not (folder / "evaluations").exists()


def test_an_ensemble_of_different_look_backs_is_the_mean_on_the_same_windows(train):
    runs = [load_run(train(model="iTransformer", d_model=8, d_ff=8, seq_len=length)) for length in (24, 48)]
    (short, first), (long, second) = (next(run.step.over(run.data()[1].test, 1000)) for run in runs)
    assert short.label.equal(long.label)
    expected = ((first + second) / 2 - long.label).square().mean().item()
    assert evaluate_ensemble(runs)["mse"] == pytest.approx(expected, rel=1e-5)


def test_a_runs_own_data_is_no_transfer_and_keeps_its_split(train):
    folder = train(data="demo", data_path=None, split=(0.8, 0.1, 0.1))
    assert evaluated(folder, "--data demo")["mse"] == stored(folder)["mse"]
    assert not (folder / "evaluations").exists()
