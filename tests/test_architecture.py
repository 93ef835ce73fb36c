import ast
import importlib.util
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
MAY_IMPORT = {
    "losses": set(),
    "data_provider": set(),
    "layers": set(),
    "models": {"layers"},
    "exp": {"models", "layers", "losses", "data_provider"},
}
# Each step of a run imports only from the lines below its own.
STEPS = [
    {"cli"},
    {"sweeps", "reports", "selftest"},
    {"inference"},
    {"autoforecast"},
    {"processing"},
    {"exp_long_term_forecasting"},
    {"probabilistic"},
    {"evaluation"},
    {"training"},
    {"store"},
    {"settings"},
    {"methods"},
    {"failures", "termination"},
    {"errors"},
]
LINE_OF = {step: line for line, steps in enumerate(STEPS) for step in steps}


def imports(file):
    """Every imported name in full, as a tuple of its parts."""
    package = ".".join(["distdf", *file.parent.relative_to(ROOT).parts])
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from ((*module.split("."), alias.name) for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way_and_only_to_public_modules(package):
    for file in (ROOT / package).rglob("*.py"):
        for name in imports(file):
            assert name[0] not in {*MAY_IMPORT, "benchmarks", "tests"}, (file, name)
            if name[0] == "distdf" and name[1:] and name[1] in MAY_IMPORT.keys() - {package}:
                assert name[1] in MAY_IMPORT[package], (file, name)
                assert not any(part.startswith("_") for part in name), (file, name)


def test_the_steps_of_a_run_import_only_those_below_them():
    for file in set((ROOT / "exp").rglob("*.py")) - {ROOT / "exp/__init__.py"}:
        step = file.relative_to(ROOT / "exp").with_suffix("").parts[0]
        used = {name[2] for name in imports(file) if name[:2] == ("distdf", "exp")} - {step}
        assert {other for other in used if LINE_OF.get(other, -1) <= LINE_OF[step]} == set(), file


def test_every_package_is_distributed():
    folders = {
        file.parent.relative_to(ROOT) for package in MAY_IMPORT for file in (ROOT / package).rglob("*.py")
    }
    names = {"distdf", *(".".join(["distdf", *folder.parts]) for folder in folders)}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == names


def requirements(name):
    return re.findall(r"^[A-Za-z].*", (ROOT / name).read_text(), re.M)


def test_the_ranges_agree_have_no_caps_and_each_has_an_exact_version():
    core, extras = PROJECT["project"]["dependencies"], PROJECT["project"]["optional-dependencies"]
    ranges = [*core, *(line for lines in extras.values() for line in lines)]
    both = requirements("requirements.txt") + requirements("requirements-dev.txt")
    assert core == requirements("requirements.txt") and set(ranges) <= set(both)
    assert [line for line in ranges if not re.fullmatch(r"[\w-]+>=[\d.]+", line)] == []
    pinned = {line.split("==")[0] for line in requirements("constraints.txt")}
    assert {line.split(">=")[0] for line in both} <= pinned


def test_the_architecture_page_names_every_step():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    names = {path.stem for path in (ROOT / "exp").iterdir() if not path.name.startswith(("_", "."))}
    assert {name for name in names if not re.search(rf"`{name}\b", page)} == set()


@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_type_checkers_follow_the_packages_with_no_set_up(checker, tmp_path):
    pytest.importorskip(checker)
    if not (ROOT / "distdf/losses").is_dir():
        pytest.skip("this checkout has no symbolic links")
    (tmp_path / "use.py").write_text("import distdf.losses\nreveal_type(distdf.losses.build_loss)\n")
    quick = (
        ["--no-site-packages", f"--cache-dir={tmp_path}"] if checker == "mypy" else []
    )  # torch takes a minute
    command = [sys.executable, "-m", checker, *quick, tmp_path / "use.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.search(r"\(name: str, \*\*options: Any\) -> [\w.]*Objective", said), said


def test_the_python_page_lists_what_is_offered_and_all_of_it_imports():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for section in page.split("\n## `")[1:]:
        module = importlib.import_module(section.partition("`")[0])
        cells = re.findall(r"^\| (`.*?`) \|", section, re.M)
        names = {name for cell in cells for name in re.findall(r"`(\w+)[^`]*`", cell)}
        assert names and [name for name in names if not hasattr(module, name)] == []
        assert module.__name__ != "distdf.exp" or names == set(module.__all__)


@pytest.mark.parametrize(
    "first",
    ["import exp.training", "from exp.settings.upstream.commands import translate", "import distdf.layers"],
)
def test_no_module_exists_twice_whichever_name_comes_first(first):
    ours = tuple(str(file.parent) for file in ROOT.glob("*/__init__.py"))  # not a .venv in the checkout
    program = f"""{first}
import collections, sys
import data_provider.reading.names, exp.settings.components, layers.linear, losses.df, models.DLinear
import distdf.losses, distdf.models
from exp.evaluation import summary
from exp.training.loop import *
assert distdf.losses.LossError is losses.LossError and distdf.models is models and Trainer and summary.closing
assert exp.settings.components.find_model("DLinear", {{}}).Model is models.DLinear.Model
copies = collections.defaultdict(set)
for module in list(sys.modules.values()):
    if str(vars(module).get("__file__")).startswith({ours!r}):
        copies[module.__file__].add(id(module))
sys.exit(", ".join(file for file in copies if len(copies[file]) > 1) or 0)
"""
    ended = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
