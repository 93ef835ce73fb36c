"""A report shows the figures of the user's code and data as they are now, or says that they are not."""

import json
import shutil
from pathlib import Path

import pytest
from test_exp.own_project import EDITABLE, edit, write_project
from test_reports.made_up import make_run, write_series

from distdf.exp.cli import run_command
from distdf.exp.store.storage import read_json, write_json


def mse_of(folder):
    return pytest.approx(json.loads((folder / "metrics.json").read_text())["mse"], rel=1e-12)


@pytest.mark.parametrize("changed", ["a.csv", *EDITABLE])
def test_after_a_change_old_runs_are_marked_and_then_give_way(train, tabulate, changed):
    write_project()
    flags = {"model": "Mine", "loss": "Power"}
    train(**flags, seed=1), train(**flags, seed=2)
    text, cells, _ = tabulate()
    assert cells[["model", "loss", "seeds"]].to_numpy().tolist() == [["MyNet", "Power", 2]]
    assert "changed" not in text

    write_series(changed, seed=1) if changed == "a.csv" else edit(changed)
    text = tabulate()[0]
    assert ("(old data)" if changed == "a.csv" else "(old code)") in text and "Marked old: 2 runs" in text

    current = train(**flags, seed=1)
    text, cells, _ = tabulate()
    assert cells[["dataset", "model", "loss", "seeds"]].to_numpy().tolist() == [["a", "MyNet", "Power", 1]]
    assert cells.mse[0] == mse_of(current) and "Left out: 2 runs" in text


def test_a_changed_flag_gives_a_cell_of_its_own(train, tabulate):
    write_project()
    folders = [train(loss="Power", power=power) for power in (1.5, 3)]
    cells = tabulate()[1]
    assert cells.loss.tolist() == ["Power (power=1.5)", "Power (power=3)"]
    assert cells.mse.tolist() == [mse_of(folder) for folder in folders]


def test_the_current_code_is_the_one_on_disk_and_not_the_last_one_trained(train, tabulate):
    write_project()
    first = train(loss="Power")
    edit("losses/tilt.py")
    train(loss="Power")
    write_project()
    assert tabulate()[1].mse.tolist() == [mse_of(first)]


def test_versions_whose_files_are_gone_are_never_averaged(train, tabulate):
    write_project()
    train(loss="Power", pred_len=4)
    edit("losses/tilt.py")
    train(loss="Power", pred_len=8)
    shutil.rmtree("losses")
    cells = tabulate()[1]
    assert cells.loss.nunique() == 2 and cells.loss.str.match(r"Power \(code \w{8}\)").all()


def test_a_users_file_that_takes_a_shipped_name_stays_apart(results, tabulate):
    make_run(results, loss="FreDF")
    own = {"names": {"loss": "FreDF"}, "own_code": {"loss": "abc"}}
    make_run(results, loss="/gone/mine.py", seed=2, more_config=own)
    assert tabulate()[1].loss.tolist() == ["FreDF", "FreDF (mine.py)"]


def test_changed_shipped_code_is_told_once(train, tabulate, capsys):
    folders = [train(seed=seed) for seed in (1, 2, 3)]
    for folder in folders[:2]:
        config = json.loads((folder / "config.json").read_text())
        config["shipped_code"]["models/DLinear.py"] = "other"
        (folder / "config.json").write_text(json.dumps(config))
    assert tabulate()[0].count("changed since 2 of 3 runs: models/DLinear.py.") == 1
    assert run_command(["evaluate", "--each", "--run", *map(str, folders)]) == 0
    warned = capsys.readouterr().err
    assert [warned.count(f"{folder.name}: DistDF's code has changed") for folder in folders] == [1, 1, 0]


@pytest.mark.parametrize("change", ["weights", "retrained", "data", "damage"])
def test_a_stored_evaluation_goes_with_its_weights_and_its_data(train, tabulate, change):
    folder, other = train(), train(seed=5)
    write_series("b.csv", seed=1)
    assert run_command(["evaluate", "--run", str(folder), "--data_path", "b.csv"]) == 0
    assert "a → b" in tabulate()[0]
    if change == "weights":  # trained anew, to the same validation error
        shutil.copy(f"checkpoints/{other.name}/model.safetensors", f"checkpoints/{folder.name}")
        own, theirs = (read_json(run / "metrics.json") for run in (folder, other))
        write_json(folder / "metrics.json", own | {"weights": theirs["weights"]})
    elif change == "retrained":  # and only the results were kept
        shutil.rmtree("checkpoints")
        assert "a → b" in tabulate()[0]
        shutil.copy(other / "metrics.json", folder)
    elif change == "data":
        write_series("b.csv", seed=2)
    else:
        next((folder / "evaluations").iterdir()).write_text('{"format": 1}')
    text = tabulate()[0]
    assert "a → b" not in text and "again" in text and not Path("out/evaluations.csv").exists()


@pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parents[1].glob("stored_runs/format_*")), ids=lambda path: path.name
)
def test_stored_runs_of_every_format_are_reported(tabulate, stored):
    text, cells, _ = tabulate("models,efficiency", [stored / "results"])
    assert cells.seeds.sum() > 1 and "Skipped" not in text and "## Efficiency" in text
