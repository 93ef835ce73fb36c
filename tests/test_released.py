"""A program that was written against a release keeps working."""

import functools
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

from distdf.exp import Exp_Long_Term_Forecast

ROOT = Path(__file__).resolve().parents[1]
LINES = [
    line.split() for file in (ROOT / "tests/released").iterdir() for line in file.read_text().splitlines()
]
RENAMED_PARAMETERS = {"parts": "experiment"}  # the last test calls these by their released keyword
OPTIONAL_IMPORTS = {"benchmarks.alignment": "pysdtw", "losses._alignment_triton": "triton"}


@pytest.mark.parametrize(("path", "names"), [pytest.param(path, names, id=path) for path, *names in LINES])
def test_every_released_name_imports_and_takes_its_arguments(path, names):
    if path in OPTIONAL_IMPORTS:
        pytest.importorskip(OPTIONAL_IMPORTS[path])
    module = importlib.import_module(path)
    if not path.startswith(("benchmarks", "scripts", "distdf")):
        assert importlib.import_module(f"distdf.{path}") is module
    for entry in names:
        name, is_function, listed = entry.rstrip(")").partition("(")
        found = functools.reduce(getattr, name.split("."), module)
        if is_function:
            released = list(filter(None, listed.split(",")))
            now = [own for own in inspect.signature(found).parameters.values() if own.name != "self"]
            now = [own for own in now if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)]
            kept, added = now[: len(released)], now[len(released) :]
            assert released in (
                [own.name for own in kept],
                [RENAMED_PARAMETERS.get(own.name, own.name) for own in kept],
            ), name
            assert [own.name for own in added if own.default is own.empty] == [], name


@pytest.mark.parametrize(
    "first", ["import exp.training", "from exp.upstream.commands import translate", "import distdf.layers"]
)
def test_no_module_exists_twice_whichever_name_comes_first(first):
    ours = tuple(str(file.parent) for file in ROOT.glob("*/__init__.py"))  # not a .venv in the checkout
    program = f"""{first}
import collections, sys
import data_provider.reading.names, exp.components, exp.evaluation, layers.linear, losses.df, models.DLinear
import distdf.losses, distdf.models
from exp import summary
from exp.training import *
assert distdf.losses.LossError is losses.LossError and distdf.models is models and Trainer and summary.closing
assert exp.components.find_model("DLinear", {{}}).Model is models.DLinear.Model
copies = collections.defaultdict(set)
for module in list(sys.modules.values()):
    if str(vars(module).get("__file__")).startswith({ours!r}):
        copies[module.__file__].add(id(module))
sys.exit(", ".join(file for file in copies if len(copies[file]) > 1) or 0)
"""
    ended = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_what_took_an_experiment_still_does(tmp_path, monkeypatch):
    from exp import recorder, summary, testing

    monkeypatch.chdir(tmp_path)
    experiment = Exp_Long_Term_Forecast(data="demo", seq_len=8, pred_len=4, train_epochs=1, max_steps=2)
    metrics = experiment.run()
    assert testing.test_stages(experiment=experiment)["mse"] == metrics["mse"]
    assert summary.introduction(experiment=experiment) == summary.introduction(experiment.parts)
    assert summary.closing(experiment, metrics)[-1].endswith(experiment.folder.name)
    assert not recorder.Recorder(experiment=experiment).missing_files()
