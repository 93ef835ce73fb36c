"""A stored result is reused only if all that made it is unchanged."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from test_exp.own_project import EDITABLE, edit, write_project
from test_exp.upstream_checkout import FLAGS, write_checkout

from distdf import _sources
from distdf._plug_ins import _PROJECTS
from distdf._reads import package_digest
from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run
from distdf.exp.reports import read_runs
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


def as_if_upgraded():
    for file in [*Path("results").glob("*/config.json"), *Path("checkpoints").rglob("*.json")]:
        if "shipped_code" in (stored := json.loads(file.read_text())):
            assert {"models/DLinear.py", "exp/training"} < stored["shipped_code"].keys()
            stored["shipped_code"]["layers/linear.py"] = "as it was"
            file.write_text(json.dumps(stored))


@pytest.mark.parametrize("name", COMMANDS)
def test_changed_shipped_code_trains_anew_unless_results_are_kept(result, command, name):
    line = f"{name} {SMALL} --loss DistDF --quiet"
    first = result(line)[0]
    as_if_upgraded()
    before = {file: file.read_bytes() for file in Path("results").glob("*/*.json")}
    mse, has_trained, said = result(f"{line} --keep_results 1")
    assert (mse, has_trained) == (first, False) and "changed since this was made: layers/linear.py" in said
    for trains in (True, False):
        _, has_trained, said = result(line)
        assert has_trained == trains and "has changed" not in said
    assert before == {file: file.read_bytes() for file in before}
    assert command("report results --out report")[0] == 0
    assert [line.count("_v2") for line in Path("report/runs.csv").read_text().splitlines()] == [0, 1]


def test_checkpoints_of_other_code_are_not_resumed_under_other_results(result):
    result(SMALL)
    as_if_upgraded()
    assert result(f"{SMALL} --results elsewhere")[1]


def test_comments_and_layout_are_no_change(result):
    Path("mine.py").write_text("def loss(ours, label): return (ours-label).abs().mean()")
    result(f"{SMALL} --loss mine.py")
    Path("mine.py").write_text(
        'def loss(\n  ours,\n  label,\n):\n  """MAE."""\n  return ((ours - label).abs()).mean()  # why\n'
    )
    assert not result(f"{SMALL} --loss mine.py")[1]


READER = """import importlib, json, pathlib, sys, torch
HERE = pathlib.Path(__file__).parent
def tilt():
    {statement}
{first}
class Model(torch.nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.linear, self.tilt = torch.nn.Linear(configs.seq_len, configs.pred_len), {built}
        open(HERE / "log.txt", "a").write("built")
        (HERE / "log.txt").read_text()

    def forward(self, x, *others):
        return self.linear(x.mT).mT + {called}
"""
READINGS = {
    "tilt.json": "return json.loads((HERE / 'tilt.json').read_text())",
    "far/tilt_far.py": "sys.path.insert(0, str(HERE / 'far')); import tilt_far; return tilt_far.TILT",
    "tilt_named.py": "return importlib.import_module('tilt_' + 'named').TILT",
    "site-packages/tilt_lib.py": "import tilt_lib; return tilt_lib.TILT",
}
MOMENTS = {
    "import": {"first": "TILT = tilt()", "built": "TILT", "called": "self.tilt"},
    "building": {"first": "", "built": "tilt()", "called": "self.tilt"},
    "training": {"first": "", "built": "0", "called": "(tilt() if self.training else 0)"},
}


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("name", READINGS)
def test_what_own_code_reads_or_imports_counts(result, monkeypatch, name, moment):
    def write(value):
        file.write_text(f"TILT = {value}" if file.suffix == ".py" else str(value))
        if "site-packages" in name:  # which takes a new process
            sys.modules.pop(file.stem, None)
            package_digest.cache_clear()
            _PROJECTS.clear()

    file, line = Path("project", name), f"{SMALL} --model project/net.py --learning_rate 0.1"
    file.parent.mkdir(parents=True)
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path("project/site-packages").resolve())])
    sys.modules.pop(file.stem, None)
    Path("project/net.py").write_text(READER.format(statement=READINGS[name], **MOMENTS[moment]))
    write(0.5)
    first = result(line)[0]
    assert result(line)[:2] == (first, False)
    (run,) = Path("results").iterdir()
    write(-2.25)
    second, has_trained, _ = result(line)
    assert has_trained and second != first and result(line)[:2] == (second, False)
    if moment != "training":
        with pytest.raises(UsageError, match="has changed"):
            load_run(run)
    write(0.5)
    assert result(line)[:2] == (first, False)


def test_a_copied_project_that_reads_another_file_is_another_run(result):
    for folder, value in (("a", "0.5"), ("b", "2")):
        Path(folder).mkdir()
        Path(folder, "net.py").write_text(
            READER.format(statement=READINGS["tilt.json"], **MOMENTS["building"])
        )
        Path(folder, "tilt.json").write_text(value)
        assert result(f"{SMALL} --model {folder}/net.py")[1]


def test_a_relative_import_by_name_is_seen(tmp_path):
    (tmp_path / "a.py").write_text("import importlib\nimportlib.import_module('.b', __package__)")
    (tmp_path / "b.py").write_text("")
    assert tmp_path / "b.py" in _sources.Sources(tmp_path / "a.py").own


@pytest.mark.parametrize("is_plain_first", [False, True])
@pytest.mark.parametrize("call", ["run", "test"])
def test_weights_given_from_python_make_a_run_of_their_own(small, is_plain_first, call):
    small |= {"max_steps": 2}
    expected = Exp_Long_Term_Forecast(small, results="clean", checkpoints="clean").run()["mse"]
    experiment = Exp_Long_Term_Forecast(small)
    if is_plain_first:
        experiment.run()
    weights = {name: 0 * weight for name, weight in experiment.model.state_dict().items()}
    experiment.model.load_state_dict(weights)
    validated, given = experiment.vali(), getattr(experiment, call)()
    assert given["mse"] > 1.01 * expected or given["mse"] < 0.99 * expected
    assert (given["val_mse"] == validated) == (call == "test")
    assert experiment.run() == given
    assert Exp_Long_Term_Forecast(small).run()["mse"] == expected


def test_weights_do_not_run_in_edited_code_of_the_zoo(small, monkeypatch, command):
    experiment = Exp_Long_Term_Forecast(small, max_steps=1)
    experiment.run()
    as_if_upgraded()
    assert load_run(experiment.folder.results).model  # it forecasts as it did
    forward = type(experiment.model).forward
    monkeypatch.setattr(type(experiment.model), "forward", lambda *given: 1.01 * forward(*given))
    for use in (
        lambda: load_run(experiment.folder.results),
        Exp_Long_Term_Forecast(small, max_steps=1, is_training=False).run,
    ):
        with pytest.raises(UsageError, match="forecast otherwise.*layers/linear.py"):
            use()


def test_the_arrays_match_the_command(result):
    result(f"{SMALL} --output_pred --inverse")
    result(f"{SMALL} --test_horizons 3")
    for more, is_original in (("", False), ("--inverse", True)):
        result(f"{SMALL} --output_pred {more}")
        assert (np.load(next(Path("results").glob("*/true.npy"))).max() > 100) == is_original


@pytest.mark.parametrize("name", ["config.json", "metrics.json"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_text('{"format": 4, "st')])
def test_a_lost_file_is_rebuilt_without_training(result, name, damage):
    first = result(SMALL)[0]
    damage(next(Path("results").glob(f"*/{name}")))
    assert result(SMALL)[:2] == (first, False)
    assert [run.status for run in read_runs([Path("results")])[0]] == ["finished"]


def test_lost_weights_are_named(result, command):
    result(SMALL)
    next(Path("checkpoints").glob("*/model.safetensors")).unlink()
    assert "model.safetensors is missing" in result(SMALL)[2]
    status, _, err = command(f"{SMALL} --is_training 0")
    assert status == 2 and "model.safetensors is missing" in err and "--rerun 1" in err


def test_reading_a_finished_run_takes_no_lock(result, monkeypatch):
    first = result(SMALL)[0]
    monkeypatch.delattr("distdf.exp.store.run_folder.hold")
    assert result(SMALL)[0] == first


def test_forecasts_that_the_disk_cannot_hold_are_refused_before_training(command, monkeypatch):
    monkeypatch.setattr("distdf.exp.evaluation.testing._NOTABLE_BYTES", 0)
    monkeypatch.setattr(shutil, "disk_usage", lambda place: argparse.Namespace(free=1000))
    status, _, err = command(f"{SMALL} --save_forecasts")
    assert status == 2 and "GB free" in err and not Path("results").exists()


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


def test_a_run_whose_model_was_edited_is_refused_and_its_sources_are_kept(small):
    write_project()
    experiment = Exp_Long_Term_Forecast(small, model="MyNet", max_steps=1)
    experiment.run()
    edit("utils/numbers.py")
    with pytest.raises(UsageError, match="Your code has changed.*numbers.py.*code.zip"):
        load_run(experiment.folder.results)
    shutil.unpack_archive(experiment.folder.checkpoints / "code.zip", "kept")
    shutil.copy(next(Path("kept").rglob("numbers.py")), "utils/numbers.py")
    assert load_run(experiment.folder.results).model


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
    file.write_text(file.read_text() + "\\nEDITED = 1")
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
