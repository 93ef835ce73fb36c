"""Finding objectives by name, in a user's file, and in a copy of the package under another name."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from test_losses.batches import random_batch

import losses
from distdf.losses import LossError, build_loss, loss_class, loss_names

FOLDER = Path(losses.__file__).parent

QUARTIC = """
from dataclasses import dataclass
from {package} import Objective, ObjectiveOptions

@dataclass(frozen=True)
class QuarticOptions(ObjectiveOptions):
    power: int = 4

class Quartic(Objective):
    name = "Quartic"
    Options = QuarticOptions

    def term(self, forecast, label, history):
        return ((forecast - label) ** self.options.power).mean()
"""


def write(folder, source):
    (folder / "mine.py").write_text(source)
    return str(folder / "mine.py")


@pytest.fixture
def twin(tmp_path, monkeypatch):
    """A second copy of the package in this process, as a project that carries its own has."""
    shutil.copytree(FOLDER, tmp_path / "twin_losses", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("twin_losses")
    for name in [name for name in sys.modules if name.startswith("twin_losses")]:
        del sys.modules[name]


def test_the_papers_objectives_are_listed():
    expected = "DF MAE Huber DistDF FreDF Time-o1 Koopman Soft-DTW DILATE DBLoss PSLoss"
    assert [name for name in loss_names() if name in expected.split()] == expected.split()


@pytest.mark.parametrize(
    ("spelling", "name"), [("mse", "DF"), ("SOFT_dtw", "Soft-DTW"), ("timeo1", "Time-o1")]
)
def test_names_ignore_case_and_punctuation(spelling, name):
    assert loss_class(spelling).name == name


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("DistFD", {}, "Unknown loss 'DistFD'. Did you mean DistDF?"),
        ("_gaussian", {}, "Unknown loss"),
        ("DistDF", {"gama": 1}, "no option --gama. Did you mean gamma?"),
        (
            "DistDF",
            {"discrepancy": "burse"},
            "must be one of .*, not 'burse'. Did you mean bures?",
        ),
        ("DistDF", {"joint": "no"}, "--joint must be 0 or 1"),
        ("DistDF", {"var_weight": -1}, "--var_weight must be at least 0"),
        ("DistDF", {"bandwidth": 0}, "--bandwidth must be above 0"),
        ("DistDF", {"gamma": 1, "mean_weight": 0, "var_weight": 0}, "when nothing else is trained on"),
        ("DF", {"loss_scale": 0}, "--loss_scale must be above 0"),
        ("Huber", {"delta": float("inf")}, "--delta must be a finite number"),
        ("Koopman", {"num_freqs": 2.5}, "--num_freqs must be a whole number"),
        ("Time-o1", {"use_weights": 4}, "--use_weights must be one of 0, 1, 2, 3"),
        ("Soft-DTW", {"temperature": 0}, "--temperature must be above 0"),
        ("DILATE", {"alpha": 2}, "--alpha must be between 0 and 1"),
        ("DBLoss", {"alpha": 1}, "--alpha must be above 0 and below 1"),
        ("PSLoss", {"patch_len_threshold": 1}, "--patch_len_threshold must be at least 2"),
        ("absent.py", {}, "absent.py does not exist"),
    ],
)
def test_mistakes_are_named(name, options, message):
    with pytest.raises(LossError, match=message):
        build_loss(name, **options)


@pytest.mark.parametrize(
    ("name", "options", "expected"), [("DF", {}, 5), ("MAE", {}, 2), ("Huber", {"delta": 2}, 2.25)]
)
def test_pointwise_objectives_on_known_errors(name, options, expected):
    assert build_loss(name, **options)(torch.tensor([[[1.0], [-3.0]]]), torch.zeros(1, 2, 1)) == expected


@pytest.mark.parametrize("package", ["losses", "twin_losses"])
def test_a_users_objective_may_extend_either_copy_of_the_package(tmp_path, twin, package):
    forecast, label, _ = random_batch()
    loss = build_loss(write(tmp_path, QUARTIC.format(package=package)), power=6)
    assert loss(forecast, label) == ((forecast - label) ** 6).mean()


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("def loss(forecast, label): return (forecast - label).sum()", 2),
        ("def loss(forecast, label, past): return past.sum()", 6),
        ("def loss(forecast, label, history=None): return history.sum()", 6),
        ("def loss(forecast, label, weight=4): return weight * forecast.sum()", 8),
        (
            "from torch import nn\nclass Loss(nn.Module):\n def forward(self, a, b, c): return c.sum()",
            6,
        ),
        ("import torch\nloss = torch.nn.L1Loss(reduction='sum')", 2),
    ],
)
def test_a_plain_function_or_module_becomes_an_objective(tmp_path, source, expected):
    ones = torch.ones(1, 2, 1)
    assert build_loss(write(tmp_path, source), gamma=0.5)(ones, 0 * ones, 3 * ones) == (expected + 1) / 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\n\nundefined", "mine.py, line 3: NameError"),
        ("\ndef loss(:", "mine.py, line 2: SyntaxError"),
        ("raise SystemExit(1)", "line 1: SystemExit"),
        ("number = 1", "defines no loss"),
        ("def loss(forecast): ...", r"must take \(forecast, label\[, history\]\)"),
        ("def loss(forecast, label): return forecast", r"scalar tensor, not shape \[5, 8, 3\]"),
        ("from losses import *\nclass A(Objective): ...", "must define term"),
        ("from losses import *\nclass A(Objective): Options = dict", "extends ObjectiveOptions"),
        (
            "from losses import *\nclass A(Objective): ...\nclass B(Objective): ...",
            r"several objectives \(A, B\)",
        ),
    ],
)
def test_a_broken_file_is_explained(tmp_path, source, message):
    with pytest.raises(LossError, match=message):
        build_loss(write(tmp_path, source))(*random_batch())


def test_an_edited_file_is_read_again(tmp_path):
    for value in 1, 2:
        path = write(tmp_path, f"def loss(forecast, label): return forecast.new_tensor({value})")
        assert build_loss(path)(*random_batch()) == value


def test_a_dropped_in_file_is_found_and_a_broken_one_harms_no_other(twin):
    folder = Path(twin.__file__).parent
    write(folder, QUARTIC.format(package="."))
    (folder / "broken.py").write_text("1 / 0")
    importlib.invalidate_caches()
    with pytest.warns(UserWarning, match="broken.py, line 1"):
        assert set(twin.loss_names()) == {*loss_names(), "Quartic"}
    assert twin.build_loss("quartic").options.power == 4
    with pytest.raises(twin.LossError, match="ZeroDivisionError"):
        twin.build_loss("broken")


def test_each_copy_of_the_package_has_its_own_compiled_cache(twin):
    ours, theirs = (importlib.import_module(f"{one.__name__}._alignment_kernel") for one in (losses, twin))
    assert ours._align_groups.py_func.__qualname__ != theirs._align_groups.py_func.__qualname__


def test_listing_and_training_with_distdf_import_nothing_heavy():
    script = (
        "import sys, torch, losses; losses.loss_names();"
        "losses.build_loss('DistDF')(*torch.ones(3, 2, 2, 2));"
        "heavy = {'numba', 'scipy', 'distdf.exp', 'distdf.models', 'distdf.data_provider'};"
        "sys.exit(', '.join(heavy & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=FOLDER.parent, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
