"""Running a user's model or loss file, with its helpers, the same in any program.

Their files run as private modules, named by content: two projects' `layers/` stay apart, and an edit to any
of them is seen at once. In them, `layers`, `models` and `losses` are their folders laid over ours.
"""

import builtins
import contextlib
import functools
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from distdf._aliases import HOME, PACKAGES, Alias
from distdf._missing_packages import install_hint
from distdf._reads import forget_if_changed, watch
from distdf._sources import Import, Sources, digest_of, is_shipped, member

_PROJECTS: dict[str, "_Project"] = {}
_LAST_RUN: dict[Path, Sources] = {}
_IMPORTED: dict[Path, bytes] = {}  # the user's modules that Python itself imports, as they were then


def load_file(path: Path, package: str, refusal: type[Exception]) -> ModuleType:
    """Import a file that `package` came with, or run a user's, which may lie in that folder too."""
    with blaming(path, refusal):
        is_inside = path.parent == Path(importlib.import_module(package).__path__[0]).resolve()
        if not is_inside or (package.startswith("distdf.") and not is_shipped(path)):
            return import_file("distdf_own", path)
        importlib.invalidate_caches()  # the file may be newer than the interpreter's listing of the folder
        return importlib.import_module(f"{package}.{path.stem}")


def last_subclasses(module: ModuleType, is_wanted: Callable[[type], bool]) -> list[Any]:
    """The wanted classes that `module` defines, less those that another of them extends."""
    classes = {own for own in vars(module).values() if isinstance(own, type) and is_wanted(own)}
    classes = {own for own in classes if own.__module__ == module.__name__}
    return [own for own in classes if not any(own in other.__mro__[1:] for other in classes)]


def import_file(prefix: str, path: Path) -> ModuleType:
    def name_of(sources: Sources) -> str:
        return f"{prefix}_{digest_of([*map(bytes, sources.own), *sources.own.values()])}"

    sources = Sources(path)
    if watch_afresh(sources.own):
        _PROJECTS.pop(name_of(sources), None)
    if not (project := _PROJECTS.get(name_of(sources))):
        forget_edited(sources.installed)
        project = _Project(name_of(sources), sources)
    with _free_names_lent():
        module = project.module(path)
    _PROJECTS[name_of(sources)], _LAST_RUN[path] = project, sources
    return module


def sources_of(path: Path) -> Sources:
    """What was run for that file, whatever has become of it since."""
    return _LAST_RUN.get(path.resolve()) or Sources(path.resolve())


def watch_afresh(files: Collection[Path]) -> bool:
    """Note what these source files open. If that has changed, their modules must run again: returns True."""
    watch(files)
    if opened := forget_if_changed(files):
        forget_edited({file for file in (*files, *opened) if file.suffix == ".py" and file.exists()}, True)
    return bool(opened)


def forget_edited(files: set[Path], anyway: bool = False) -> None:
    """If one of these was edited since Python imported it, have all of them imported anew."""
    contents = {file: file.read_bytes() for file in files}
    edits = (_IMPORTED[file] != contents[file] if file in _IMPORTED else _is_recent(file) for file in files)
    if anyway or any(edits):
        endings = tuple(file.name for file in files)
        for name, module in list(sys.modules.items()):
            place = str(getattr(module, "__dict__", {}).get("__file__"))
            if name != "__main__" and place.endswith(endings) and Path(place).resolve() in files:
                del sys.modules[name]
        for path in files:  # Python trusts bytecode of the same second and size
            with contextlib.suppress(OSError):
                Path(importlib.util.cache_from_source(str(path))).unlink()
        importlib.invalidate_caches()
    _IMPORTED.update(contents)


def _is_recent(file: Path) -> bool:
    import psutil

    return file.stat().st_mtime >= psutil.Process().create_time()


@contextlib.contextmanager
def blaming(path: Path, refusal: type[Exception]) -> Iterator[None]:
    """Raise any failure as a `refusal` that names its last line in that file, or in one of its helpers."""
    try:
        yield
    except (Exception, SystemExit) as error:
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError):
            places.append((str(error.filename), error.lineno))
        theirs = {str(file) for file in (path, *Sources(path).own)} if path.is_file() else set()
        place = next((f"{file}, line {line}" for file, line in reversed(places) if file in theirs), path)
        raise refusal(f"Cannot load {place}: {type(error).__name__}: {error}{install_hint(error)}") from error


class _Project:
    def __init__(self, name: str, sources: Sources) -> None:
        self.name, self.sources, self.modules = name, sources, dict[Path, ModuleType]()

    def module(self, place: Path) -> ModuleType:
        """That of a file or a folder. What it lacks, it takes from our module of the same name."""
        if place in self.modules:
            return self.modules[place]
        module = self.modules[place] = ModuleType(f"{self.name}_{len(self.modules)}_{place.stem}")
        sys.modules[module.__name__] = module  # dataclasses look their module up
        if place.is_dir():
            module.__path__ = [str(place)]
        if _our_name(place):
            vars(module)["__getattr__"] = functools.partial(self._missing, place)
        try:
            if place.is_file():
                self._run(module, place)
            elif place.name not in PACKAGES and place / "__init__.py" in self.sources.own:
                self._run(module, place / "__init__.py")
        except BaseException:
            del self.modules[place], sys.modules[module.__name__]
            raise
        return module

    def _run(self, module: ModuleType, file: Path) -> None:
        module.__file__, module.__package__ = str(file), self.module(file.parent).__name__
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": functools.partial(self._import, file)}
        exec(compile(self.sources.own.get(file) or file.read_bytes(), file, "exec"), vars(module))

    def _missing(self, place: Path, name: str) -> Any:
        module, own_start = self.modules[place], place / "__init__.py"
        is_asked = place.is_dir() if name == "__all__" else not name.startswith("__")
        if is_asked and place != self.sources.entry:
            with contextlib.suppress(ModuleNotFoundError, AttributeError):
                return getattr(importlib.import_module(str(_our_name(place))), name)
            if "__file__" not in vars(module) and own_start in self.sources.own:
                self._run(module, own_start)
                return getattr(module, name)
        raise AttributeError(f"{place} has no attribute {name!r}")

    def _import(
        self,
        importer: Path,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """`__import__` for one of its files."""
        wanted = Import(tuple(name.split(".")) if name else (), tuple(fromlist or ()), level)
        chain = self._follow(place, wanted) if (place := self.sources.folder_of(importer, wanted)) else []
        if chain:
            return chain[-1] if fromlist or level else chain[0]
        if level:
            dotted = "." * level + name
            raise ModuleNotFoundError(f"No module named {dotted!r} beside {importer.name}", name=dotted)
        return _import_ours_first(name, globals, locals, fromlist)

    def _follow(self, place: Path, wanted: Import) -> list[ModuleType]:
        """The module of each part of the name, or none if one is missing."""
        chain = [self.module(place)] if wanted.level else []
        for done, part in enumerate(wanted.parts):
            inner = member(place, part)
            if inner is None or (inner.is_file() and is_shipped(inner)):
                return self._follow_ours(chain, place, wanted.parts[done:])
            chain.append(self.module(place := inner))
            if len(chain) > 1:
                vars(chain[-2]).setdefault(part, chain[-1])
        for name in wanted.names:
            if name not in vars(chain[-1]) and (inner := member(place, name)):
                is_ours = inner.is_file() and is_shipped(inner)
                found = importlib.import_module(str(_our_name(inner))) if is_ours else self.module(inner)
                vars(chain[-1])[name] = found
            elif name not in vars(chain[-1]) and place.name in PACKAGES:
                self._follow_ours(chain[-1:], place, [name])
        return chain

    def _follow_ours(self, chain: list[ModuleType], place: Path, parts: Sequence[str]) -> list[ModuleType]:
        names = [".".join([str(_our_name(place)), *parts[: count + 1]]) for count in range(len(parts))]
        if not (chain and place.name in PACKAGES and member(HOME / place.name, parts[0])):
            return []
        ours = [importlib.import_module(name) for name in names]
        vars(chain[-1])[parts[0]] = ours[0]
        return [*chain, *ours]


def _our_name(place: Path) -> str | None:
    if place.stem in PACKAGES and place.parent.name not in PACKAGES:
        return f"distdf.{place.stem}"
    return f"distdf.{place.parent.name}.{place.stem}" if place.parent.name in PACKAGES else None


def _import_ours_first(
    name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = ()
) -> ModuleType:
    """What our packages lack, such as `layers.Embed`, is the program's own."""
    package = name.partition(".")[0]
    if package in PACKAGES:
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
    return builtins.__import__(name, globals, locals, fromlist)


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
