import json
import sys
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file
from test_exp.upstream_checkout import FLAGS, write_checkout

import layers
from distdf.exp import predict
from distdf.exp.store.storage import read_tensors, write_tensors

pytestmark = pytest.mark.usefixtures("sales", "no_plots")
SMALL = "--data_path sales.csv --seq_len 24 --pred_len 12 --train_epochs 2"
OUR_STYLE = """
from dataclasses import dataclass
from torch import nn
from models import Forecaster

@dataclass(frozen=True)
class Options:
    bias: bool = True

class Model(Forecaster):
    def __init__(self, options, shape):
        super().__init__(options, shape)
        self.linear = nn.Linear(shape.seq_len, shape.pred_len, options.bias)

    def forward(self, history, context):
        return self.linear(history.mT).mT
"""


@pytest.mark.parametrize(
    "more", ["", "--features MS --target revenue --c_out 1 --task_name long_term_forecast"]
)
def test_an_upstream_file_trains_and_predicts(command, more):
    status, _, err = command(f"{SMALL} --model {write_checkout('theirs')} {FLAGS} --gate 0.5 --typo 3 {more}")
    assert status == 0, err
    (run,) = Path("results").iterdir()
    metrics, config = (json.loads((run / name).read_text()) for name in ("metrics.json", "config.json"))
    assert metrics["mse"] < metrics["naive"]["Naive"]["mse"]
    assert (config["options"]["model"]["gate"], config["options"]["model"]["hidden_sizes"]) == (0.5, [32, 8])
    assert "no effect on Seq2Seq with DistDF: --typo." in err
    assert predict(run, "sales.csv")["revenue"].between(700, 1300).all()
    assert sys.modules["layers"] is layers and "utils" not in sys.modules


def test_editing_their_layers_makes_a_new_run(command):
    line = f"{SMALL} --model {write_checkout('theirs')} {FLAGS} --max_steps 1"
    command(line)
    embed = Path("theirs/layers/Embed.py")
    embed.write_text(embed.read_text().replace("+ self.marks", "- 2 * self.marks"))
    command(line)
    assert len(list(Path("results").iterdir())) == 2


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (
            "layers/Embed.py",
            "import torch.nn",
            "import torch.absent",
            'Embed.py", line 2',
        ),
        ("models/Seq2Seq.py", "configs.gate", "configs.depth", "Give --depth"),
        ("models/Seq2Seq.py", "class Model", "class Net", "no class `Model`"),
        ("models/Seq2Seq.py", "class Model(nn.Module):", "class Model(", "SyntaxError"),
        ("models/Seq2Seq.py", "configs.c_out", "2", "must return"),
    ],
)
def test_a_broken_file_reports_its_own_error_and_breaks_nothing(command, file, old, new, words):
    model = write_checkout("theirs")
    Path("theirs", file).write_text(Path("theirs", file).read_text().replace(old, new))
    status, _, err = command(f"{SMALL} --model {model} {FLAGS}")
    assert status == 2 and words in err
    assert command(f"{SMALL} --model TQNet --d_model 8 --max_steps 1")[0] == 0


def test_a_model_and_a_loss_in_our_style(command):
    Path("Line.py").write_text(OUR_STYLE)
    Path("absolute.py").write_text("def loss(forecast, label):\n    return (forecast - label).abs().mean()\n")
    own = command(f"{SMALL} --model Line.py --bias 0 --loss absolute.py")
    built_in = command(f"{SMALL} --model Line.py --bias 0 --loss MAE")
    assert "288 parameters" in own[2]
    assert float(own[1].split("mae:")[1]) == pytest.approx(float(built_in[1].split("mae:")[1]), rel=1e-5)


def test_an_upstream_file_dropped_into_the_zoo_goes_by_its_name(command, monkeypatch):
    monkeypatch.setattr("distdf.exp.settings.components._ZOO", write_checkout("theirs").parent)
    monkeypatch.setattr("distdf.exp.settings.mistyped.HOME", Path("theirs").resolve())
    status, _, err = command(f"{SMALL} --model Seq2Seq {FLAGS} --max_steps 1 --distil --gate 2")
    (config,) = Path("results").glob("*/config.json")
    assert status == 0, err
    assert json.loads(config.read_text())["options"]["model"]["distil"] is False


ZERO_SHOT = """
import torch

class Model(torch.nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.task_name, self.pred_len = configs.task_name, configs.pred_len
        self.heavy = torch.nn.Linear(9, 9)

    def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec, mask=None):
        if self.task_name == 'zero_shot_forecast':
            return x_enc[:, -self.pred_len :]
        return None
"""


def test_upstreams_zero_shot_command_runs_a_file_that_answers_only_to_it(command):
    Path("theirs/models").mkdir(parents=True)
    Path("theirs/models/Sundial.py").write_text(ZERO_SHOT)
    line = "--root_path . --data_path sales.csv --data custom --model Sundial --model_dir theirs --seq_len 48"
    line += " --pred_len 24 --features M --seg_len 24 --enc_in 3 --d_model 512 --learning_rate 0.0001"
    status, out, err = command(f"--task_name zero_shot_forecast --is_training 0 {line} --des Exp --itr 1")
    (run,) = Path("results").iterdir()
    metrics = json.loads((run / "metrics.json").read_text())
    assert status == 0 and metrics["mse"] == pytest.approx(metrics["naive"]["SeasonalNaive"]["mse"]), err
    assert (run / "pred.npy").exists() and read_tensors(Path("checkpoints", run.name, "model.safetensors"))[
        0
    ] == {}
    assert len(predict(run, "sales.csv")) == 24
    assert "give --task_name zero_shot_forecast" in command(line)[2]


def test_complex_weights_are_stored_as_any_safetensors_can():
    weights = {"real": torch.ones(2), "complex": torch.tensor([1 + 2j]).conj()}
    write_tensors(Path("weights"), weights, epoch=1)
    assert not any(tensor.is_complex() for tensor in load_file("weights").values())
    tensors, facts = read_tensors(Path("weights"))
    assert facts == {"epoch": 1} and all(torch.equal(tensors[name], weights[name]) for name in weights)
