"""A researcher's own models and losses: by name from their folder, and as objects from Python."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
from test_exp.own_project import write_project
from test_exp.upstream_checkout import write_checkout
from torch import nn

from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run, predict
from distdf.losses import Objective, ObjectiveOptions, build_loss
from distdf.models import Forecaster, Shape, load_model

pytestmark = pytest.mark.usefixtures("sales", "no_plots")
SMALL = "--data_path sales.csv --seq_len 24 --pred_len 6 --train_epochs 1 --max_steps 2 --eval_stride 9"
ROOT = Path(__file__).resolve().parents[2]


def stored(key):
    return [json.loads(file.read_text())[key] for file in sorted(Path("results").glob("*/config.json"))]


@pytest.mark.parametrize(
    "names",
    ["Mine,DLinear --loss power_v2,DF", "away/models/Mine.py,DLinear --loss away/losses/power_v2.py,DF"],
)
def test_own_flags_are_swept_and_tuned_beside_baselines_that_lack_them(command, names):
    write_project("away" if "away" in names else ".")
    status, out, err = command(f"sweep {SMALL} --model {names} --damping 0.5,1 --power 1,3 --dry_run")
    assert (status, len(out.splitlines())) == (0, 9), err
    status, out, err = command(f"tune {SMALL} --model {names} --search damping=0.5,1 power=1,3 --trials 2")
    assert (status, len(out.splitlines())) == (0, 4), err
    pairs = {(own["model"], own["loss"]) for own in stored("names")}
    assert pairs == {(model, loss) for model in ("MyNet", "DLinear") for loss in ("Power", "DF")}
    assert "Unknown flag --dampin." in command(f"sweep {SMALL} --model {names} --dampin 0.5,1")[2]


def test_a_losss_flag_makes_no_more_runs_of_an_upstream_baseline(command):
    write_project()
    line = f"sweep {SMALL} --model {write_checkout('theirs')},DLinear --loss Power,DF"
    status, out, err = command(f"{line} --power 1,3 --gate 1,2 --dry_run")
    assert (status, len(out.splitlines())) == (0, 9), err


def test_own_losses_are_listed_explained_and_suggested(command):
    write_project()
    listed = command("list objectives")[1]
    assert "Power" in listed and "tilt" not in listed
    assert "--power" in command("--loss power --help")[1]
    assert "Did you mean Power?" in command(f"{SMALL} --loss Powr")[2]


@pytest.mark.parametrize(
    ("file", "source", "words"),
    [
        ("losses/tilt.py", "\n1 / 0", "tilt.py, line 2: ZeroDivisionError"),
        ("layers/myblock.py", "def (", "myblock.py, line 1: SyntaxError"),
        (
            "models/_helper.py",
            "from ._blk import x",
            "_helper.py, line 1: ModuleNotFoundError: No module named '._blk'",
        ),
        ("models/_helper.py", "import _blk", "No module named '_blk'\n"),
        ("models/_helper.py", "", "cannot import name 'SHIFT'"),
    ],
)
def test_a_broken_helper_is_named_and_nothing_is_to_be_installed(command, file, source, words):
    write_project()
    Path(file).write_text(source)
    status, _, err = command(f"{SMALL} --model Mine --loss Power")
    assert status == 2 and words in err and "pip install" not in err


def test_a_copy_of_one_of_ours_runs_and_never_passes_for_it(command):
    Path("losses").mkdir()
    for name in ("huber.py", "my_huber.py"):
        Path("losses", name).write_bytes((ROOT / "losses/huber.py").read_bytes() + b"# mine")
    ours = command(f"{SMALL} --loss Huber --model_dir none")
    own = [command(f"{SMALL} --loss {name} --des own") for name in ("my_huber", "Huber")]
    assert [out for _, out, _ in own] == [ours[1]] * 2 and "For ours, give --model_dir none" in own[1][2]
    assert sorted(own["loss"] for own in stored("names")) == ["Huber", "Huber (own)", "my_huber"]


def test_their_layer_of_the_same_name_is_the_one_that_runs():
    write_project()
    Path("layers/linear.py").write_text(
        "from torch import nn\nclass Linear(nn.Linear):\n    is_theirs = True"
    )
    Path("layers/__init__.py").write_text("raise RuntimeError('it imports every model of a checkout')")
    spec = load_model("models/Mine.py")
    assert spec.Model(spec.Options(), Shape(4, 2, 1)).block.is_theirs


@dataclass(frozen=True)
class LineOptions:
    bias: bool = True


class Line(Forecaster):
    def __init__(self, options: LineOptions, shape):
        super().__init__(options, shape)
        self.linear = nn.Linear(shape.seq_len, shape.pred_len, options.bias)

    def forward(self, history, context):
        return self.linear(history.mT).mT


class Plain(nn.Module):
    def __init__(self, seq_len, pred_len, bias=True):
        super().__init__()
        self.linear = nn.Linear(seq_len, pred_len, bias)

    def forward(self, history):
        return self.linear(history.mT).mT


class Upstream(Plain):
    def __init__(self, configs):
        super().__init__(configs.seq_len, configs.pred_len, configs.bias)

    def forward(self, history, marks, decoder_input, decoder_marks, mask=None):
        return super().forward(history)


class Absolute(Objective):
    def term(self, forecast, label, history):
        return (forecast - label).abs().mean()


def absolute(forecast, label):
    return (forecast - label).abs().mean()


@pytest.fixture
def flags(small):
    return small | {"preset": False, "learning_rate": 0.01}


@pytest.mark.parametrize("model", [Line, Plain, Upstream])
def test_a_class_trains_with_its_flags_and_opens_only_with_itself(flags, model):
    experiment = Exp_Long_Term_Forecast(flags, model=model, bias=False)
    metrics, folder = experiment.run(), experiment.folder.results
    assert metrics["mse"] < metrics["naive"]["Naive"]["mse"] and stored("parameters") == [48 * 24]
    assert stored("names")[0]["model"] == model.__name__
    with pytest.raises(UsageError, match=rf"load_run\(folder, model={model.__name__}\)"):
        predict(folder, "sales.csv")
    assert predict(load_run(folder, model=model), "sales.csv")["revenue"].between(700, 1300).all()


@pytest.mark.parametrize("make", [lambda: Line(LineOptions(), Shape(48, 24, 3)), lambda: Plain(48, 24)])
def test_an_object_is_trained_in_place(flags, make):
    model, again = make(), make()
    experiment = Exp_Long_Term_Forecast(flags, model=model)
    metrics = experiment.run()
    load_run(experiment.folder.results, model=again)
    assert metrics["mse"] < metrics["naive"]["Naive"]["mse"] and torch.equal(
        model.linear.weight, again.linear.weight
    )


@pytest.mark.parametrize(
    "loss", [Absolute, Absolute(), nn.L1Loss, nn.L1Loss(), absolute, nn.functional.l1_loss]
)
def test_any_form_of_a_loss_trains_alike_and_is_never_reused(flags, loss):
    named, given = (Exp_Long_Term_Forecast(flags, loss=own) for own in ("MAE", loss))
    assert given.run()["mse"] == pytest.approx(named.run()["mse"], rel=1e-4)
    assert Exp_Long_Term_Forecast(flags, loss=loss).folder != given.folder
    assert len(predict(given.folder.results, "sales.csv")) == 24


def test_our_own_classes_and_objects_go_by_their_names(flags):
    given = Exp_Long_Term_Forecast(
        flags, model=load_model("TQNet").Model, loss=build_loss("DistDF", gamma=0.3)
    )
    assert given.folder == Exp_Long_Term_Forecast(flags, model="TQNet", loss="DistDF", gamma=0.3).folder


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"loss": Absolute(ObjectiveOptions(gamma=0.5)), "gamma": 0.1}, "built with gamma=0.5"),
        ({"model": Line(LineOptions(), Shape(12, 24, 3))}, "Give its class"),
        ({"model": absolute}, "torch.nn.Module"),
    ],
)
def test_an_object_that_cannot_be_what_the_flags_say_is_refused(flags, more, words):
    with pytest.raises(UsageError, match=words):
        Exp_Long_Term_Forecast(flags | more)
