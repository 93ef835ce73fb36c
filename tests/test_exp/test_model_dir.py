"""A name that the zoo lacks is looked up in the user's checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from test_exp.test_plug_ins import OUR_STYLE
from test_exp.upstream_checkout import FLAGS, write_checkout

from distdf.exp import Exp_Long_Term_Forecast, predict
from distdf.exp.inference.trained_run import load_run
from distdf.exp.settings.request import Request
from distdf.exp.training.forward import context_of

pytestmark = pytest.mark.usefixtures("sales", "no_plots")
ROOT = Path(__file__).resolve().parents[2]
SMALL = "--data_path sales.csv --seq_len 24 --pred_len 12 --train_epochs 1 --max_steps 2"
SCRIPT = """
export CUDA_VISIBLE_DEVICES=0
model_name=Seq2Seq

python -u run.py \\
  --task_name long_term_forecast \\
  --is_training 1 \\
  --root_path "$DATA" \\
  --data_path sales.csv \\
  --model_id sales_24_12 \\
  --model $model_name \\
  --data custom \\
  --features MS \\
  --target revenue \\
  --seq_len 24 --label_len 12 --pred_len 12 \\
  --e_layers 2 --d_layers 1 --factor 3 --top_k 5 \\
  --enc_in 3 --dec_in 3 --c_out 3 \\
  --d_model 8 --n_heads 2 --hidden_sizes 8 8 \\
  --train_epochs 1 --batch_size 256 \\
  --des 'Exp' \\
  --itr 1
"""
# Like TimeXer's file, it takes the last channel for the target. Like FEDformer's, it draws with NumPy.
LAST_CHANNEL = """
import numpy as np
from torch import nn

class Model(nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.steps = np.random.permutation(configs.seq_len)[:8]
        self.linear = nn.Linear(8, configs.pred_len)

    def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec):
        return self.linear(x_enc[:, self.steps, -1])[..., None]
"""


@pytest.fixture(autouse=True)
def checkout(monkeypatch, in_scratch_folder):
    monkeypatch.delenv("DISTDF_MODEL_DIR", raising=False)
    return write_checkout("theirs").resolve().parents[1]


def add_model(name, code):
    Path("theirs/models", f"{name}.py").write_text(code)


def experiment(model, **flags):
    small = {"data_path": "sales.csv", "seq_len": 24, "pred_len": 12, "train_epochs": 1, "max_steps": 2}
    return Exp_Long_Term_Forecast(small, model=model, model_dir="theirs", quiet=True, **flags)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_an_upstream_script_runs_from_our_folder_and_from_the_checkout(checkout, tmp_path):
    ours = tmp_path / "ours"
    ours.mkdir()
    (ours / "run.py").write_text(
        f"import runpy; runpy.run_path({str(ROOT / 'run.py')!r}, run_name='__main__')"
    )
    environment = {**os.environ, "DATA": str(tmp_path), "PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    commands = 'python() { "$PYTHON" "$@"; }; distdf() { "$PYTHON" -m distdf "$@"; }'
    lines = [
        subprocess.check_output(
            ["bash", "-ec", commands + script], cwd=folder, env=environment | more, text=True
        )
        for folder, script, more in (
            (ours, SCRIPT, {"DISTDF_MODEL_DIR": str(checkout)}),
            (checkout, SCRIPT.replace("python -u run.py", "distdf"), {}),
        )
    ]
    assert lines[0] == lines[1] and lines[0].startswith("mse:")
    assert [run.name for run in ours.glob("results/*")] == [run.name for run in checkout.glob("results/*")]


def test_every_way_to_a_model_gives_one_run(checkout, monkeypatch):
    path = str(checkout / "models/Seq2Seq.py")
    for flags in ({"model_dir": "theirs"}, {"model_dir": "theirs/models", "model": "seq-2-seq"}):
        assert Request({"model": "Seq2Seq", **flags}).task.model == path
    assert experiment("Seq2Seq", hidden_sizes=[8]).folder == experiment(path, hidden_sizes=[8]).folder
    monkeypatch.setenv("DISTDF_MODEL_DIR", "absent")
    assert Request({"model": "Seq2Seq", "model_dir": "theirs"}).task.model == path
    assert Request({"model": "DLinear"}).task.model == "DLinear"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model Seq2Seq", "give --model_dir DIR"),
        ("--model Seq2Sec --model_dir theirs", "Did you mean Seq2Seq?"),
        ("--model Reformer --model_dir theirs", "models adds Seq2Seq."),
        ("--model DLinear --model_dir absent", "absent, which is not a folder"),
        ("--model DLinear --model_dir theirs --gaet 1", "Did you mean --gate?"),
    ],
)
def test_mistakes_are_named(command, flags, words):
    status, _, err = command(f"{SMALL} {flags}")
    assert status == 2 and words in err


def test_a_file_that_holds_no_model_leaves_the_name_to_the_zoo():
    add_model("DLinear", "raise SystemExit")
    request = Request({"model": "DLinear", "model_dir": "theirs", "gate": "2"})
    assert (request.task.model, request.unused) == ("DLinear", ["gate"])


def test_list_and_help(command, checkout, monkeypatch):
    add_model("Heavy", "import mamba_ssm\nclass Model: ...")
    add_model("parts", "class Block: ...")
    assert "--gate" in command("--model Seq2Seq --model_dir theirs --help")[1]
    assert "Your model" not in command("list models")[1]
    listed = command("list models --model_dir theirs")[1]
    assert [line.split()[0] for line in listed.split("Your model")[1].splitlines()[1:]] == [
        "Heavy",
        "Seq2Seq",
    ]
    monkeypatch.chdir(checkout)
    assert command("list models")[1] == listed
    monkeypatch.chdir(ROOT)
    assert "Your model" not in command("list models")[1]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("from reformer_pytorch import LSHSelfAttention", "pip install reformer-pytorch"),
        ("import mamba_ssm.ops", "pip install mamba-ssm"),
        ("import pywt", "pip install PyWavelets"),
        ("import tirex" + OUR_STYLE, "pip install tirex-ts"),
        ("import layers.Absent", "No module named 'layers.Absent'\n"),
    ],
)
def test_a_missing_import_names_its_package(command, code, words):
    add_model("Needy", code)
    status, _, err = command(f"{SMALL} --model Needy --model_dir theirs")
    assert status == 2 and 'Needy.py", line 1' in err and words in err


@pytest.mark.parametrize("line", ["from .Seq2Seq import Model", "from models.Seq2Seq import Model"])
def test_an_init_that_imports_every_model_needs_only_this_ones_packages(line):
    add_model("__init__", "from . import Borrower, Mamba, Seq2Seq")
    add_model("Mamba", "import mamba_ssm")
    add_model("Borrower", line)
    assert experiment("Borrower", hidden_sizes=[8], d_model=8).model.network.gate == 1


def test_a_checkout_without_layers_has_its_defaults_and_its_neighbours():
    shutil.rmtree("theirs/layers")
    shutil.rmtree("theirs/utils")
    add_model("common", LAST_CHANNEL)
    add_model("Plain", "from models.common import Model")
    assert experiment("Plain").config.model.gate == 1


def test_a_model_may_read_their_runners_flags():
    add_model("Loader", LAST_CHANNEL.replace("super().__init__()", "super().__init__(); self.read = READ"))
    file = Path("theirs/models/Loader.py")
    file.write_text(file.read_text().replace("READ", "configs.num_workers, configs.target"))
    assert experiment("Loader", num_workers="3").model.network.read == (3, "OT")


@pytest.mark.parametrize("target", ["visits", "price"])
def test_the_target_is_the_last_channel_and_a_stored_run_forecasts_alike(target, checkout, monkeypatch):
    add_model("Last", LAST_CHANNEL)
    trained = experiment("Last", features="MS", target=target)
    trained.run()
    assert trained.config.model.targets_last == (True if target == "visits" else None)
    batch, network = next(trained.splits.test.batches(3)), trained.model.network
    expected = network.linear(trained.step.targets_of(batch.history)[:, network.steps, 0])[..., None]
    run, state = trained.folder.results.resolve(), np.random.get_state()[1].copy()
    monkeypatch.chdir(checkout / "layers")
    torch.testing.assert_close(load_run(run).step(batch.history, context_of(batch)), expected)
    assert (np.random.get_state()[1] == state).all()


def test_a_run_follows_its_checkout_when_that_moves(checkout, monkeypatch):
    add_model("Line", OUR_STYLE)
    trained = experiment("Line")
    trained.run()
    forecast = predict(trained.folder.results, "sales.csv")
    checkout.rename("moved")
    with pytest.raises(ValueError, match="DISTDF_MODEL_DIR"):
        predict(trained.folder.results, "sales.csv")
    monkeypatch.setenv("DISTDF_MODEL_DIR", "moved")
    assert predict(trained.folder.results, "sales.csv").equals(forecast)


def test_a_sweep_mixes_their_models_and_ours(command):
    Path("theirs/run.py").write_text(
        "parser.add_argument('--gate', default=1.0)\nparser.add_argument('--hidden_sizes', default=[8])"
    )
    status, _, err = command(f"sweep {SMALL} --model Seq2Seq,DLinear --model_dir theirs {FLAGS} --gate 1,2")
    assert status == 0, err
    options = [json.loads(file.read_text())["options"] for file in Path("results").glob("*/config.json")]
    assert sorted(run["model"].get("gate", 0) for run in options) == [0, 1, 2]
