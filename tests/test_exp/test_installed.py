"""The built wheel, used from a project that has its own `models/` and `losses.py`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from test_exp.upstream_checkout import FLAGS, write_checkout

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in ("pyproject.toml", "README.md", "LICENSE", "run.py"):
        shutil.copy(ROOT / name, source)
    for package in ("distdf", "data_provider", "layers", "models", "losses", "exp"):
        shutil.copytree(ROOT / package, source / package)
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


def test_experiments_import_from_the_installed_package(run_in_project):
    code = "from distdf.exp import Exp_Long_Term_Forecast as E; print(E(data='demo').shape.pred_len)"
    assert run_in_project("-c", code) == "96\n"
