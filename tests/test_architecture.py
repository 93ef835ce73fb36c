import ast
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "losses": set(),  # not even itself by name: it must work as distdf.losses
    "data_provider": {"data_provider"},
    "layers": {"layers"},
    "models": {"models", "layers"},
    "exp": {"exp", "models", "layers", "losses", "data_provider"},
}


def absolute_imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    for file in (ROOT / package).rglob("*.py"):
        imported = {name.split(".")[0] for name in absolute_imports(file)}
        assert imported & {*MAY_IMPORT, "benchmarks", "tests"} <= MAY_IMPORT[package], file


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_private_modules_stay_in_their_package(package):
    others = MAY_IMPORT.keys() - {package}
    for file in (ROOT / package).rglob("*.py"):
        private = {name for name in absolute_imports(file) if "._" in name}
        assert not {name.split(".")[0] for name in private} & others, file


def test_every_package_is_distributed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {
        file.parent.relative_to(ROOT) for package in MAY_IMPORT for file in (ROOT / package).rglob("*.py")
    }
    assert set(listed) == {"distdf", *(".".join(["distdf", *folder.parts]) for folder in folders)}


def test_the_architecture_page_names_every_module_of_exp():
    page = (ROOT / "docs/architecture.md").read_text()
    names = {path.stem for path in (ROOT / "exp").iterdir() if not path.name.startswith(("_", "."))}
    assert {name for name in names if not re.search(rf"`{name}\b", page)} <= {"errors"}
