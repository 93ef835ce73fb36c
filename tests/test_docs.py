import re
import shlex
from pathlib import Path

import pytest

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
