"""What a user's code depends on beside its own files: other files that it opens, and installed packages."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FrameType

from distdf._sources import digest_of, fingerprint, is_library, is_shipped

# Another version of one of these is like another device: it changes a result by rounding.
REQUIREMENTS = frozenset(
    {"torch", "numpy", "pandas", "scipy", "sklearn", "einops", "tqdm", "matplotlib", "numba", "triton"}
    | {"statsmodels", "safetensors", "yaml", "joblib", "psutil", "distdf"}
)
_NO_INPUTS = ("/proc/", "/sys/", "/dev/", "torchinductor", ".triton")

_OPENED: dict[str, dict[Path, str]] = {}  # by the file of code that opened them, with their digests then
_WRITTEN: set[Path] = set()  # a log or a cache of its own is no input
_FOUND_LATE: set[Path] = set()
_PAUSES: list[None] = []


def watch(files: Iterable[Path]) -> None:
    """From now on, note what these files of code open through Python."""
    for file in files:
        _listen()
        _OPENED.setdefault(str(file), {})


def opened_by(files: Iterable[str | Path]) -> dict[str, str]:
    """With their digests when first read. Modules that they imported count, and what those opened."""
    own, found = {str(file) for file in files}, dict[str, str]()
    waiting = sorted(own)
    while waiting:
        for path, digest in list(_OPENED.get(waiting.pop(), {}).items()):
            if str(path) not in own and str(path) not in found and path not in _WRITTEN:
                found[str(path)] = digest
                waiting.append(str(path))
    return found


def was_found_late(module: Path) -> bool:
    """Whether only running the code led to it, by a computed name or an addition to `sys.path`."""
    return module in _FOUND_LATE


def forget_if_changed(files: Iterable[Path]) -> set[Path]:
    """If anything that they opened has changed, start their notes anew, and return all that they opened."""
    opened = opened_by(files := list(files))
    if all(file_digest(Path(path)) == digest for path, digest in opened.items()):
        return set()
    for file in (*map(str, files), *opened):
        _OPENED.get(file, {}).clear()
    return set(map(Path, opened))


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    _PAUSES.append(None)
    try:
        yield
    finally:
        _PAUSES.pop()


def file_digest(path: Path) -> str | None:
    """None if it is gone. Of Python code, comments and layout do not count."""
    with contextlib.suppress(OSError), unwatched(), path.open("rb") as file:
        if path.suffix == ".py":
            return fingerprint(file.read())
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return None


@functools.cache
def package_digest(name: str) -> str | None:
    """Of an installed package's Python files and the sizes of its compiled ones. None if there is none."""
    spec = None
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(name)
    places = map(Path, spec.submodule_search_locations or [str(spec.origin)]) if spec else []
    files = [file for place in places if is_library(place) for file in (place, *sorted(place.rglob("*")))]
    code = [file.read_bytes() for file in files if file.suffix == ".py"]
    sizes = [b"%d" % file.stat().st_size for file in files if file.suffix in (".so", ".pyd")]
    return digest_of(code + sizes) if files else None


@functools.cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple) -> None:
    if event != "open" or _PAUSES or isinstance(arguments[0], int):
        return
    if (opened := _notes_of(sys._getframe(1))) is None:
        return
    name = os.fsdecode(arguments[0])
    with contextlib.suppress(ValueError):  # bytecode stands for its source
        name = importlib.util.source_from_cache(name) if name.endswith(".pyc") else name
    path = Path(name).resolve()
    if arguments[2] & (os.O_WRONLY | os.O_RDWR):
        _WRITTEN.add(path)
    elif path not in opened and path.is_file() and _is_input(path) and (digest := file_digest(path)):
        opened[path] = digest
        if path.suffix == ".py" and str(path) not in _OPENED:
            _FOUND_LATE.add(path)
            watch([path])


def _is_input(path: Path) -> bool:
    return not (is_library(path) or is_shipped(path) or any(word in str(path) for word in _NO_INPUTS))


def _notes_of(frame: FrameType | None) -> dict[Path, str] | None:
    """Those of the watched file behind this call, unless our code or a library's import lies between."""
    while frame:
        code = frame.f_code
        if code.co_filename in _OPENED:
            return _OPENED[code.co_filename]
        if code.co_name == "<module>" or frame.f_globals.get("__name__", "").startswith("distdf."):
            return None
        frame = frame.f_back
    return None
