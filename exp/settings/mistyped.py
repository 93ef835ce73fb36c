"""Refusing a mistyped flag before torch is imported, by reading our source files as text."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from distdf._aliases import HOME
from distdf._sources import is_listed
from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.settings.config import COMMON_SECTIONS
from distdf.exp.settings.flags import flags_of
from distdf.exp.settings.model_dir import VARIABLE

_OPTIONS_CLASS = re.compile(r"^( *)class \w*Options\b.*\n((?:(?:\1 .*)?\n)+)", re.MULTILINE)


def refuse_mistyped(given: Mapping[str, Any], more: Iterable[str] = ()) -> None:
    """Raise for a flag that no part of ours has, nor `more`. Any doubt is left to `Request`."""
    known = {*more, *(name for section in COMMON_SECTIONS.values() for name in flags_of(section))}
    if given.keys() <= known or _may_use_own_files(given):
        return
    known |= declared_flags()
    # Upstream's spellings, and those that get advice of their own.
    handled = set(re.findall(r'"(\w+)"', _source("exp/settings")))
    for flag in given:
        if flag not in known | handled:
            raise UsageError(f"Unknown flag --{flag}.{suggestion(flag, known, '--')} See --help.")


def declared_flags() -> set[str]:
    """The fields of every class of options of the models, objectives, methods and D3U."""
    source = _source("models", "layers", "losses", "exp/methods", "exp/settings")
    classes = _OPTIONS_CLASS.findall(source)
    return {name for indent, body in classes for name in re.findall(rf"^{indent}    (\w+): ", body, re.M)}


def _source(*folders: str) -> str:
    files = (file for folder in folders for file in (HOME / folder).rglob("*.py"))
    return "\n".join(file.read_text("utf-8", errors="replace") for file in files if file.is_file())


def _may_use_own_files(given: Mapping[str, Any]) -> bool:
    """Also where one was dropped into the zoo: it may declare its flags in any way."""
    if "model_dir" in given or os.environ.get(VARIABLE) or ".py" in repr(list(given.values())):
        return True
    folders = [Path(name).resolve() for name in ("models", "losses", "methods")]
    if any(folder.is_dir() and folder.parent != HOME for folder in folders):
        return True
    files = [file for name in ("models", "losses") for file in (HOME / name).glob("[!_.]*.py")]
    return not all(is_listed(file.name) for file in files)
