"""The built wheel, used from a project that has its own `models/` and `losses.py`."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from test_exp.own_project import write_project
from test_exp.upstream_checkout import FLAGS, write_checkout

ROOT = Path(__file__).resolve().parents[2]
GUIDE = (ROOT / "docs/add-a-model.md").read_text("utf-8")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in ("pyproject.toml", "README.md", "LICENSE", "run.py"):
        shutil.copy(ROOT / name, source)
    for package in ("distdf", "data_provider", "layers", "models", "losses", "exp"):
        shutil.copytree(ROOT / package, source / package, symlinks=True)
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", target, source], check=True
    )
    return target


@pytest.fixture
def run_in_project(installed):
    write_checkout(".")
    Path("losses.py").write_text("MINE = True")

    def run(*words):
        environment = {**os.environ, "PYTHONPATH": str(installed)}
        result = subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_distdf_is_the_only_top_level_name(installed):
    assert {path.name for path in installed.iterdir() if path.suffix != ".dist-info"} == {"bin", "distdf"}


@pytest.mark.parametrize("model", ["DLinear", f"models/Seq2Seq.py {FLAGS}"])
def test_the_command_trains(installed, run_in_project, model):
    flags = f"--data demo --seq_len 24 --pred_len 12 --train_epochs 1 --max_steps 5 --model {model}"
    assert run_in_project(installed / "bin/distdf", *flags.split()).startswith("mse:")


def test_the_losses_import_beside_the_projects_own(run_in_project):
    code = (
        "import losses, torch; from distdf.losses import build_loss; x = torch.ones(2, 3, 1);"
        "print(losses.MINE, build_loss('DistDF', gamma=0)(x, 3 * x, x).item())"
    )
    assert run_in_project("-c", code) == "True 4.0\n"


PROGRAM = """
import sys
import exp, layers, models, utils
import torch._dynamo  # in older releases it adds a folder of its own to the path

path, before = list(sys.path), set(sys.modules)
import distdf.data_provider, distdf.layers.linear, distdf.losses, distdf.models
from distdf.exp import Exp_Long_Term_Forecast, predict
from distdf.data_provider.loading.demo import generate_demo

for model in ("TQNet", "TinyMLP.py"):
    run = Exp_Long_Term_Forecast(
        model=model, loss="DistDF", data="demo", pred_len=12, use_amp=True, train_epochs=1, max_steps=3
    )
    run.run()
    assert isinstance(run.model, distdf.models.Forecaster)
    print(len(predict(run.folder.results, generate_demo())))
import layers.Embed

assert sys.path == path and sys.modules["models"] is models and exp.MINE
assert not {"losses", "data_provider"} & set(sys.modules), "it took a name"
"""


def test_a_program_with_the_same_package_names_trains_and_predicts(run_in_project):
    Path("exp.py").write_text("MINE = True")
    Path("TinyMLP.py").write_text(re.search(r"```python\n(.*?)```", GUIDE, re.S)[1])
    assert run_in_project("-c", PROGRAM) == "12\n12\n"


def test_a_model_file_may_import_ours_late_or_through_a_module_of_its_own(installed):
    Path("blocks.py").write_text("from layers.linear import Linear")
    Path("Late.py").write_text(
        "import blocks, models.Naive\n"
        "from models.Naive import Options\n"
        "class Model(models.Naive.Model):\n"
        "    def forward(self, history, context):\n"
        "        from layers import linear\n"
        "        return linear.Linear is blocks.Linear\n"
    )
    code = (
        "import sys; from distdf.models import Shape, build_model;"
        "print(build_model('Late.py', Shape(4, 2, 1))(0, 0), 'layers' in sys.modules)"
    )
    environment = {**os.environ, "PYTHONPATH": str(installed)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "True False\n"


def test_own_files_with_helpers_and_flags_are_tuned_by_name_beside_baselines(installed):
    write_project()
    line = "tune --data demo --seq_len 24 --pred_len 6 --train_epochs 1 --max_steps 2 --eval_stride 50"
    line += " --trials 2 --model Mine,DLinear --loss Power,DF --search damping=0.5,1 power=1,3"
    environment = {**os.environ, "PYTHONPATH": str(installed)}
    out = subprocess.check_output(
        [sys.executable, installed / "bin/distdf", *line.split()], env=environment, text=True
    )
    assert len(set(re.findall(r"mse:(\S+),", out))) == 4


def test_it_has_a_version_and_types(installed, run_in_project):
    (metadata,) = installed.glob("*.dist-info")
    assert run_in_project("-m", "distdf", "--version").split() == metadata.stem.split("-")
    assert (installed / "distdf/py.typed").exists()
