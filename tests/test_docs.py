import importlib.util
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

from distdf.exp.cli import COMMANDS
from distdf.exp.settings.flags import read_flags
from distdf.exp.settings.request import Request

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def unresolved(text):
    """Those of our names, `python -m` modules and `run.py` commands in `text` that do not exist."""
    ours = "(?:distdf|exp|models|layers|losses|data_provider|benchmarks)"
    names = re.findall(r"(?<![\w/.-])distdf(?:\.\w+)+", text)
    names += re.findall(rf"(?:^\s*|`)import ({ours}\b[\w.]*)", text, re.M)
    for module, listed in re.findall(rf"\bfrom ({ours}\b[\w.]*) import (\([^)]*\)|[\w, ]*)", text):
        names += [module, *(f"{module}.{item.split()[0]}" for item in re.findall(r"\w[\w ]*", listed))]
    modules = re.findall(rf"python -m ({ours}\b[\w.]*\w)", text)
    commands = re.findall(r"run\.py ([a-z]+)\b", text)
    return [
        *(name for name in names if not exists(pkgutil.resolve_name, name)),
        *(name for name in modules if not exists(importlib.util.find_spec, name)),
        *(name for name in commands if name not in COMMANDS),
    ]


def exists(find, name):
    try:
        return find(name) is not None
    except (ImportError, AttributeError):
        return False


@each_page
def test_every_name_module_and_command_exists(page):
    readers_own = {"layers.myblock", "models.Net", "models.Net.Model"}
    assert set(unresolved(page.read_text())) <= readers_own


@pytest.mark.parametrize(
    "text",
    [
        "`distdf.exp.gone`",
        "import models.gone",
        "from distdf.exp import predict, gone",
        "from losses import (\n    build_loss as build,\n    gone,\n)",
        "python -m benchmarks.gone --quick",
        "python run.py gone --data demo",
    ],
)
def test_a_name_that_is_gone_is_noticed(text):
    [name] = unresolved(text)
    assert name.endswith("gone")


def test_every_training_command_has_valid_flags():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    commands = [
        shlex.split(line, comments=True) for line in re.findall(r"^python run\.py (--.*)", text, re.M)
    ]
    # A model of the reader's own, or a shell variable, cannot be followed here.
    commands = [words for words in commands if not re.search(r"\.py\b|TinyMLP|\$|--help", " ".join(words))]
    assert len(commands) > 10
    for words in commands:
        Request(read_flags(words))
