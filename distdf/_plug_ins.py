"""Running a user's model or loss file, in which `from layers.linear import …` means ours in any program."""

import builtins
import contextlib
import hashlib
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from distdf._aliases import PACKAGES, Alias

_SHORT_IMPORT = re.compile(rf"(from|import|,)\s+({'|'.join(PACKAGES)})\b".encode())


def import_member(package: str, path: Path) -> ModuleType:
    """A file in one of our packages' folders, which a user may have put there."""
    name = f"{package}.{path.stem}"
    if name not in sys.modules and path.is_file():
        source = path.read_bytes()
        if any(b"import " in line and _SHORT_IMPORT.search(line) for line in source.splitlines()):
            setattr(sys.modules[package], path.stem, _run(name, path, source))
    importlib.invalidate_caches()  # the file may be newer than the interpreter's listing of the folder
    return importlib.import_module(name)


def import_file(prefix: str, path: Path) -> ModuleType:
    """Named by place and content: two files of one name stay apart, and an edited file is read again."""
    source = path.read_bytes()
    name = f"{prefix}_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    return sys.modules.get(name) or _run(name, path, source)


def _run(name: str, path: Path, source: bytes) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)  # dataclasses look their module up
    module.__file__, module.__package__ = str(path), name.rpartition(".")[0]
    vars(module)["__builtins__"] = {**vars(builtins), "__import__": _import_ours_first}
    try:
        with _free_names_lent():
            exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _import_ours_first(
    name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = (), level: int = 0
) -> ModuleType:
    """`__import__` for one file. What our packages lack, such as `layers.Embed`, is the program's own."""
    package = name.partition(".")[0]
    if not level and package in PACKAGES:
        try:
            module = builtins.__import__(f"distdf.{name}", fromlist=fromlist)
        except ModuleNotFoundError as error:
            if not f"distdf.{name}.".startswith(f"{error.name}."):
                raise
        else:
            if not fromlist:
                return getattr(module, package)
            if all(wanted == "*" or hasattr(module, wanted) for wanted in fromlist):
                return module
    return builtins.__import__(name, globals, locals, fromlist, level)


class _Lender:
    def __init__(self) -> None:
        self.lent: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        if name not in PACKAGES:
            return None
        self.lent.add(name)
        return Alias.spec(name, f"distdf.{name}")


@contextlib.contextmanager
def _free_names_lent() -> Iterator[None]:
    """For the modules that the file imports in turn, a short name that nothing else has is ours."""
    lender = _Lender()
    sys.meta_path.append(lender)
    try:
        yield
    finally:
        sys.meta_path.remove(lender)
        for name in [name for name in sys.modules if name.partition(".")[0] in lender.lent]:
            del sys.modules[name]
