import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from test_models.small import SHAPE, batch_for

from distdf.models import ModelError, build_model, load_model, model_names

ROOT = Path(__file__).parents[2]
(EXAMPLE,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/add-a-model.md").read_text("utf-8"), re.DOTALL)


def test_listing_imports_no_model_and_no_torch():
    script = "import sys, models; assert 'DLinear' in models.model_names(); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
    assert not any(name.startswith("_") for name in model_names())


@pytest.mark.parametrize("spelling", ["SeasonalNaive", "seasonalnaive", "Seasonal-Naive", "seasonal_naive"])
def test_names_ignore_case_and_hyphens(spelling):
    spec = load_model(spelling)
    assert (spec.name, spec.path.name) == ("SeasonalNaive", "SeasonalNaive.py")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("PachTST", {}, "Did you mean PatchTST"),
        ("_base", {}, "Unknown model"),
        ("", {}, "Choose one of"),
        ("no/such/file.py", {}, "There is no model file"),
        ("DLinear", {"moving_average": 3}, "Did you mean --moving_avg"),
    ],
)
def test_unknown_names(name, options, message):
    with pytest.raises(ModelError, match=message):
        build_model(name, SHAPE, **options)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef broken(:\n", "Mine.py, line 2: SyntaxError"),
        ("\n\nimport not_installed\n", "Mine.py, line 3: ModuleNotFoundError: .*not_installed"),
        ("def f():\n    return 1 / 0\nf()\n", "Mine.py, line 2: ZeroDivisionError"),
        ("import sys\nsys.exit(0)\n", "Mine.py, line 2: SystemExit"),
        ("class Model: ...\n", "must define `Model`"),
        ("from models import Forecaster\nclass Model(Forecaster): ...\n", "must define `Options`"),
    ],
)
def test_a_broken_file_reports_its_own_error_and_loads_once_mended(tmp_path, source, message):
    path = tmp_path / "Mine.py"
    path.write_text(source)
    with pytest.raises(ModelError, match=message):
        load_model(str(path))
    path.write_text(EXAMPLE)
    assert load_model(str(path)).name == "Mine"


def test_the_documented_example_loads_from_anywhere_and_shadows_nothing(tmp_path):
    path = tmp_path / "DLinear.py"
    path.write_text(EXAMPLE)
    assert build_model(str(path), SHAPE, hidden=8)(*batch_for()).shape == (4, SHAPE.pred_len, SHAPE.channels)
    assert load_model(str(path)).Model is load_model(str(path)).Model is not load_model("DLinear").Model


def test_the_documented_example_is_tested_once_dropped_in_beside_a_broken_file(tmp_path):
    for folder in ("distdf", "models", "layers", "losses", "tests/test_models"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, symlinks=True, ignore=shutil.ignore_patterns("*.pyc")
        )
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "models/TinyMLP.py").write_text(EXAMPLE)
    (tmp_path / "models/Broken.py").write_text("1 / 0")
    chosen = "TinyMLP and not meta"  # the meta device takes seconds to import
    command = [sys.executable, "-m", "pytest", "-q", "tests/test_models/test_conformance.py", "-k", chosen]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert int(re.search(r"(\d+) passed", result.stdout)[1]) >= 20


def test_the_docs_list_every_model_of_ours():
    page = (ROOT / "docs/models.md").read_text("utf-8")
    oracles = [path.stem.partition("_")[0] for path in (ROOT / "tests/oracles/models").glob("*.npz")]
    assert [
        name for name in [*oracles, "Naive", "SeasonalNaive", "SparseVQ"] if f"| `{name}` |" not in page
    ] == []
