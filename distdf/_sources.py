"""Which files a model or a loss is made of, and which of them are the user's. They are read, never run."""

import ast
import contextlib
import functools
import hashlib
import importlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from distdf._aliases import HOME, PACKAGES

ZOO = ("models", "losses", "layers")  # where users add files of their own
_HERE = Path(__file__).resolve().parent
_LIBRARIES = {sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")}
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def is_shipped(path: Path) -> bool:
    package = path.relative_to(HOME).parts[:1] if path.is_relative_to(HOME) else ()
    if package and package[0] in ZOO:
        return path.parent == HOME or path.relative_to(HOME).as_posix() in _listed()
    return bool(package and package[0] in PACKAGES) or path.is_relative_to(_HERE)


def is_listed(name: str) -> bool:
    """Whether we ship a file of this name in one of those folders."""
    return any(f"{package}/{name}" in _listed() for package in ZOO)


@functools.cache
def _listed() -> frozenset[str]:
    return frozenset((_HERE / "shipped.txt").read_text("utf-8").split())


def digest_of(contents: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()[:16]


@functools.lru_cache(1024)
def fingerprint(source: bytes) -> str:
    """A digest of Python code in which comments, docstrings and layout do not count."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return digest_of([source])
    nodes: list[ast.AST] = [tree]
    for node in nodes:  # without expressions, which are most of a tree and hold no docstring
        nodes += [inner for inner in ast.iter_child_nodes(node) if not isinstance(inner, ast.expr)]
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
    return digest_of([ast.unparse(tree).encode(errors="backslashreplace")])


def is_library(path: Path) -> bool:
    """Whether it is installed, or a part of Python."""
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_installed or any(map(path.is_relative_to, _LIBRARIES))


def member(folder: Path, name: str) -> Path | None:
    """The module or the package of that name, in Python's order. Case counts on every file system."""
    names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208
    is_folder = name in names and (folder / name).is_dir()
    if f"{name}.py" in names and not (is_folder and (folder / name / "__init__.py").is_file()):
        return folder / f"{name}.py"
    return folder / name if is_folder else None


class Import(NamedTuple):
    parts: tuple[str, ...]
    names: tuple[str, ...]  # after `from … import`
    level: int = 0


class Sources:
    """A file, and every module of the user's that it imports at any depth, as they are at this moment.

    `installed` are those among them that Python itself finds, and `shipped` the zoo's files that it reaches.
    """

    def __init__(self, entry: Path, roots: Sequence[Path] = ()) -> None:
        self.entry, self.own, self.shipped, self.installed = (
            entry,
            dict[Path, bytes](),
            set[Path](),
            set[Path](),
        )
        self._roots = [entry.parent, *roots, *[entry.parent.parent] * (entry.parent.name in PACKAGES)]
        self._add(entry)

    def folder_of(self, importer: Path, wanted: Import) -> Path | None:
        """The user's folder in which an import starts, if it is beside the file or in its project."""
        if wanted.level:
            return importer.parents[wanted.level - 1] if wanted.level <= len(importer.parents) else None
        top, *rest = wanted.parts
        if top in sys.stdlib_module_names or top == "distdf":
            return None
        farther = (
            self.entry.parents[1:3] if top in PACKAGES else [importer.parent] * (importer.parent.name in ZOO)
        )
        for folder in (*self._roots, *farther):
            found = member(folder, top)
            if found is None or found == importer or (top not in PACKAGES and is_shipped(found)):
                continue
            if top not in PACKAGES and (found / "__init__.py").is_file() and found in _on_path(top):
                return None  # a package that the program may have imported too
            # A plain folder counts only if it has what is asked for: results/ or data/ hides no package.
            inner = [*rest[:1]] or ["__init__", *wanted.names]
            if found.is_file() or top in PACKAGES or any(member(found, name) for name in inner):
                return folder
        return None

    def _add(self, file: Path) -> None:
        if file in self.own or file in self.shipped:
            return
        if not is_shipped(file):
            content = self.own[file] = file.read_bytes()
        elif file.parent.name in ZOO and file.name != "__init__.py":
            self.shipped.add(file)
            content = file.read_bytes()
        else:
            return
        for wanted in _imports_in(content):
            for imported in self._files_of(file, wanted):
                self._add(imported)

    def _files_of(self, importer: Path, wanted: Import) -> Iterator[Path]:
        folder = self.folder_of(importer, wanted) if wanted.level or importer in self.own else None
        parts = wanted.parts
        if folder:
            yield from _files_along(folder, parts, wanted.names)
            parts = (folder.name, *parts) if wanted.level else parts
        ours = parts[1:] if parts[0] == "distdf" else parts
        found = [*_files_along(HOME, ours, wanted.names)] if ours and ours[0] in ZOO else []
        if importer in self.own and not (folder or wanted.level or parts[0] == "distdf"):
            for place in _on_path(parts[0]):
                found += _files_along(place.parent, [place.stem, *parts[1:]], wanted.names)
        self.installed.update(file for file in found if not is_shipped(file))
        yield from found


def _files_along(place: Path, parts: Sequence[str], names: Sequence[str]) -> Iterator[Path]:
    """The files that an import runs. A package named like ours runs its `__init__.py` only if it must."""
    for part in parts:
        if (inner := member(place, part)) is None:
            return
        if (place := inner).is_file():
            yield place
            return
        if part not in PACKAGES and (place / "__init__.py").is_file():
            yield place / "__init__.py"
    for name in names:
        yield from _files_along(place, [name], ["*"])
    ours = importlib.import_module(f"distdf.{place.name}") if place.name in PACKAGES else None
    is_met = names and all(member(place, name) or hasattr(ours, name) for name in names)
    if not is_met and (place / "__init__.py").is_file():
        yield place / "__init__.py"


def _on_path(name: str) -> list[Path]:
    """Where Python finds that name, on `sys.path` or by `pip install -e`. A library is not the user's."""
    spec = None
    with contextlib.suppress(ImportError, ValueError):
        spec = None if name in sys.stdlib_module_names else importlib.util.find_spec(name)
    found = (spec.submodule_search_locations or [str(spec.origin)]) if spec else []
    places = (Path(one).resolve() for one in found if Path(one).exists())
    return [place for place in places if not is_library(place)]


@functools.lru_cache(1024)
def _imports_in(content: bytes) -> list[Import]:
    """Also those inside functions, and `import_module("name")`."""
    try:
        nodes = ast.walk(ast.parse(content))
    except (SyntaxError, ValueError):
        return []  # running the file reports it
    found = []
    for node in nodes:
        if isinstance(node, ast.Import):
            found += [Import(tuple(alias.name.split(".")), ()) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parts = tuple(node.module.split(".")) if node.module else ()
            found.append(Import(parts, tuple(alias.name for alias in node.names), node.level))
        elif isinstance(node, ast.Call) and node.args and isinstance(name := node.args[0], ast.Constant):
            called = getattr(node.func, "attr", getattr(node.func, "id", ""))
            dotted = str(name.value).lstrip(".")
            if called in ("import_module", "__import__") and dotted[:1].isidentifier():
                found.append(Import(tuple(dotted.split(".")), (), len(str(name.value)) - len(dotted)))
    return found


def packages_imported_in(sources: Iterable[bytes]) -> set[str]:
    """The top-level names of their absolute imports, beyond the standard library."""
    imports = (wanted for source in sources for wanted in _imports_in(source))
    return {wanted.parts[0] for wanted in imports if not wanted.level} - sys.stdlib_module_names
