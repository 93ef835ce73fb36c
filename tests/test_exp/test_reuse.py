"""A stored result is reused only if all that made it is unchanged."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from test_exp.own_project import EDITABLE, edit, write_project
from test_exp.upstream_checkout import FLAGS, write_checkout

from distdf import _sources
from distdf.exp import Exp_Long_Term_Forecast, load_run
from distdf.exp.training.loop import Trainer

pytestmark = pytest.mark.usefixtures("sales", "no_plots")
SMALL = "--data_path sales.csv --seq_len 24 --pred_len 6 --train_epochs 1 --max_steps 3 --eval_stride 9"
COMMANDS = ["train", "sweep", "tune --trials 2 --search learning_rate=0.01,0.001"]
ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def result(command, monkeypatch):
    """Run a command: its last MSE, whether it trained, and what it said."""
    epochs, train = [], Trainer._train
    monkeypatch.setattr(Trainer, "_train", lambda *arguments: epochs.append(1) or train(*arguments))

    def run(line):
        epochs.clear()
        status, out, err = command(line)
        assert status == 0, err
        return float(re.findall(r"mse:([^,]+)", out)[-1]), bool(epochs), err

    return run


@pytest.mark.parametrize("name", COMMANDS)
def test_each_kind_of_change_trains_anew_and_no_change_trains_nothing(result, sales, name):
    write_project()
    line, seen = f"{name} {SMALL} --model Mine --loss Power", []
    for change in ["nothing yet", "data", "flag", *EDITABLE]:
        if change == "data":
            sales.assign(price=sales["price"] ** 2).to_csv("sales.csv", index=False)
        elif change == "flag":
            line += " --damping 0.5"
        elif change in EDITABLE:
            edit(change)
        mse, has_trained, _ = result(line)
        assert has_trained and mse not in seen, change
        seen.append(mse)
        again, has_trained, said = result(line)
        assert (again, has_trained, "has changed" in said) == (mse, False, False), change
    assert len(list(Path("results").glob("*/metrics.json"))) == len(seen)  # the old results stay


def test_an_undone_edit_and_a_moved_folder_find_the_old_run(result):
    write_project("here")
    first = result(f"{SMALL} --model Mine --loss Power --model_dir here")[0]
    edit("here/losses/tilt.py")
    assert result(f"{SMALL} --model Mine --loss Power --model_dir here")[1]
    write_project("there")
    assert result(f"{SMALL} --model there/models/Mine.py --loss there/losses/power_v2.py")[:2] == (
        first,
        False,
    )


@pytest.mark.parametrize("start", ["", "import sys; sys.path.append({folder!r})\n"])
def test_a_module_elsewhere_on_the_path_counts_too(result, monkeypatch, tmp_path, start):
    folder = tmp_path / "library"
    folder.mkdir()
    (folder / "far_away.py").write_text("TILT = 0.01")
    monkeypatch.setattr(sys, "path", [*sys.path, *[str(folder)] * (not start)])
    monkeypatch.delitem(sys.modules, "far_away", raising=False)
    Path("mine.py").write_text(
        start.format(folder=str(folder))
        + "import far_away\ndef loss(ours, label): return (ours - label + far_away.TILT).square().mean()"
    )
    first = result(f"{SMALL} --loss mine.py")[0]
    assert not result(f"{SMALL} --loss mine.py")[1]
    edit(folder / "far_away.py")
    assert result(f"{SMALL} --loss mine.py")[0] != first


def test_an_upstream_models_sibling_counts_too(result):
    model = write_checkout("theirs")
    model.with_name("sibling_of_theirs.py").write_text("import torch\ntorch.manual_seed(int(100 * 0.01))")
    source = model.read_text()
    model.write_text(f"{source}\nimport sibling_of_theirs\n")
    line = f"{SMALL} --model {model} {FLAGS}"
    assert [result(line)[1] for _ in range(2)] == [True, False]
    edit(model.with_name("sibling_of_theirs.py"))
    assert result(line)[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_changed_shipped_code_is_said_even_when_quiet(result, name):
    line = f"{name} {SMALL} --loss DistDF --quiet"
    first = result(line)[0]
    for file in [*Path("results").glob("*/config.json"), *Path("checkpoints").glob("tuning/*/study.json")]:
        stored = json.loads(file.read_text())
        assert {"models/DLinear.py", "losses/_gaussian.py", "exp/training"} < stored["shipped_code"].keys()
        stored["shipped_code"]["layers/linear.py"] = "as it was"
        file.write_text(json.dumps(stored))
    for _ in range(2):
        mse, has_trained, said = result(line)
        assert (mse, has_trained) == (
            first,
            False,
        ) and "changed since this was made: layers/linear.py" in said
    assert "has changed" not in result(f"{line} --rerun 1")[2] + result(line)[2]


def test_training_again_leaves_no_forecasts_of_the_old_weights(result):
    result(f"{SMALL} --output_pred --save_forecasts")
    assert len(list(Path("results").glob("*/*.npy"))) == 2
    result(f"{SMALL} --rerun 1")
    assert [*Path("results").glob("*/*.npy"), *Path("results").glob("*/test_forecasts.csv")] == []


@pytest.mark.parametrize(
    "more", ["--known_cols price", "--features MS --target revenue", "--features S --target visits"]
)
def test_a_change_in_any_column_that_is_read_trains_anew(result, sales, more):
    line = f"{SMALL} --model Ridge {more}"
    result(line)
    for column in ["visits"] if "--features S" in more else sales.columns[1:]:
        sales.loc[len(sales) - 1, column] += 1
        sales.to_csv("sales.csv", index=False)
        assert result(line)[1], column


def test_opening_a_run_whose_model_was_edited_warns(small):
    write_project()
    experiment = Exp_Long_Term_Forecast(small, model="MyNet", max_steps=1)
    experiment.run()
    edit("utils/numbers.py")
    with pytest.warns(UserWarning, match="Your code has changed.*numbers.py"):
        load_run(experiment.folder.results)


def test_a_file_in_the_checkouts_own_folders_is_the_users(tmp_path):
    for folder in ("distdf", "models", "layers", "losses", "exp", "data_provider"):
        shutil.copytree(ROOT / folder, tmp_path / folder, symlinks=True)
    for link in (tmp_path / "distdf").iterdir():  # as git writes them where there are no symbolic links
        if link.is_symlink():
            link.unlink()
            link.write_text(f"../{link.name}")
    write_project()
    program = f"""
import pathlib
from distdf.exp import Exp_Long_Term_Forecast as Exp
def name(**flags):
    return Exp(data_path="sales.csv", seq_len=24, pred_len=6, **flags).folder.name
shipped, names = name(), [name(model="Mine", loss="Power")]
for file in map(pathlib.Path, [*{EDITABLE}, "layers/linear.py"]):
    file.write_text(file.read_text() + "# edited")
    names.append(name(model="Mine", loss="Power"))
print(len(set(names)), names[-1] == names[-2], name() == shipped, __import__("distdf").__file__)
"""
    out = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert out.split() == [str(len(EDITABLE) + 1), "True", "True", str(tmp_path / "distdf/__init__.py")]


def test_every_shipped_file_of_the_zoo_is_listed():
    """A file that is not counts as the user's, which is right for one that a user has dropped in."""
    present = {
        file.relative_to(ROOT).as_posix() for name in _sources.ZOO for file in (ROOT / name).glob("*.py")
    }
    assert _sources._listed() - present == set()
    assert not os.environ.get("CI") or present - _sources._listed() == set(), "add them to distdf/shipped.txt"
