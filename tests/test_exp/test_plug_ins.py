import json
import sys
from pathlib import Path

import pytest
from test_exp.upstream_checkout import FLAGS, write_checkout

import layers
from distdf.exp import predict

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
            "Embed.py, line 2: ModuleNotFoundError",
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
    status, _, err = command(f"{SMALL} --model Seq2Seq {FLAGS} --max_steps 1 --distil --gate 2")
    (config,) = Path("results").glob("*/config.json")
    assert status == 0, err
    assert json.loads(config.read_text())["options"]["model"]["distil"] is False
