"""Folds, and repeating a table from its manifest."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_sweeps.small import command

from distdf.data_provider import DataOptions, default_lengths, load_table, partition_rows


@pytest.mark.parametrize("seed", range(8))
def test_folds_test_on_periods_that_follow_each_other_and_their_own_training(seed):
    random = np.random.default_rng(seed)
    count, is_dated = int(random.integers(2, 7)), seed % 4 < 3
    parts = []
    for name in "abc"[: 1 + seed % 3]:
        days = pd.date_range("2020", periods=600)[random.integers(100) :]
        parts.append(pd.DataFrame({"id": name, "y": random.normal(size=len(days))}).assign(date=days))
    frame = pd.concat(parts).drop(columns=[] if is_dated else "date")
    table = load_table(DataOptions(id_col="id"), frame)
    folds = [partition_rows(table, DataOptions(fold=f"{own}/{count}")) for own in range(1, count + 1)]
    for earlier, later in zip(folds, folds[1:], strict=False):
        assert (earlier.edges[:, 3] == later.edges[:, 2]).all()
    for fold in folds:
        assert (np.diff(fold.edges) >= 0).all() and len(fold.rows(0)) >= len(fold.rows(2)) - 6 > 0
        train, validation, test = (table.position[fold.rows(split)] for split in range(3))
        assert not is_dated or (train.max() < validation.min() and validation.max() < test.min())
    assert folds[-1].rows(2)[-1] == len(table.values) - 1


def test_the_last_of_three_folds_is_the_usual_split():
    table = load_table(DataOptions(), pd.DataFrame({"OT": np.random.default_rng(0).normal(size=17420)}))
    edges = [partition_rows(table, DataOptions("ETTh1", fold=fold)).edges[0] for fold in ("1/3", "3/3", None)]
    assert np.array_equal(edges, [[0, 2880, 5760, 8640], [0, 8640, 11520, 14400], [0, 8640, 11520, 14400]])


def test_a_tuned_table_of_folds_is_repeated_from_its_manifest(monkeypatch, capsys):
    pytest.importorskip("optuna")
    monkeypatch.setattr("distdf.exp.reports.figures.Gallery.draw", lambda *_: None)
    rows = np.sin(np.arange(600) / 3) + np.random.default_rng(0).normal(0, 0.3, 600)
    for folder in ("sets", "fresh/sets"):
        Path(folder).mkdir(parents=True)
        pd.DataFrame({"y": rows}, pd.date_range("2020", periods=600, name="date")).to_csv(
            f"{folder}/plant.csv"
        )
        Path(folder, "Plant.yaml").write_text("path: plant.csv\nhorizons: [4]")
    monkeypatch.setenv("DISTDF_DATA", "sets")
    small = "--data Plant --loss DF,FreDF --train_epochs 1 --epoch_steps 2"
    assert command(f"tune {small} --folds 2 --search seq_len=8,16 --trials 2 --manifest tuned.json") == 0
    assert command("report tuned.json --metrics MASE") == 0
    table = pd.read_csv("reports/table.csv")
    by_fold = table[table.loss == "DF"].set_index("dataset").mase
    assert list(by_fold.index) == ["Plant (fold 1/2)", "Plant (fold 2/2)", "Plant (mean of 2 folds)"]
    assert by_fold.iloc[2] == pytest.approx(by_fold.iloc[:2].mean()) and set(table.seq_len) == {"tuned"}
    assert pd.read_csv("reports/differences.csv").p_windows.notna().all()

    monkeypatch.chdir("fresh")
    capsys.readouterr()
    assert command("sweep --recipe ../tuned.json") == 0
    assert "4 of 4 runs have exactly the recorded results" in capsys.readouterr().err
    assert command("report --metrics MASE") == 0
    pd.testing.assert_frame_equal(pd.read_csv("reports/table.csv"), table)

    manifest = json.loads(Path("../tuned.json").read_text())
    record = manifest["runs"][0]["record"]
    record["versions"]["torch"], record["data"]["Plant"], record["results"]["mse"] = "1.0", "other", 7.0
    record["code"]["losses/df.py"] = "other"
    Path("edited.json").write_text(json.dumps(manifest))
    assert command("sweep --recipe edited.json --loss DF") == 0
    said = capsys.readouterr().err
    for words in (
        "other code: losses/df.py.",
        "other data: Plant.",
        " for 1.0.",
        " for 7.0.",
        "1 of 2 runs have ex",
    ):
        assert words in said


def test_all_folds_have_the_default_lengths_of_the_first():
    table = load_table(DataOptions(), pd.DataFrame({"y": np.random.default_rng(0).normal(size=700)}))
    lengths = {default_lengths(table, DataOptions(fold=f"{own}/3"), None, None) for own in (1, 2, 3)}
    assert len(lengths) == 1 and lengths != {default_lengths(table, DataOptions(), None, None)}


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--folds 50 --pred_len 96", "take fewer folds"), ("--folds 3 --fold 1/3", "one of the two")],
)
def test_folds_that_cannot_be_run_stop_the_sweep_before_it_starts(capsys, flags, message):
    assert command(f"sweep --data demo {flags}") == 2
    assert capsys.readouterr().err.count(message) == 1 and not list(Path().iterdir())


@pytest.mark.parametrize("damage", [{"record": 3}, {"record": {"code": [1]}}, {"tuning": {"search": 3}}])
def test_a_damaged_manifest_is_refused(capsys, damage):
    Path("edited.json").write_text(json.dumps({"format": 4, "runs": [{"flags": {"data": "demo"}, **damage}]}))
    assert command("sweep --recipe edited.json") == 2 and "no manifest" in capsys.readouterr().err
