"""Importing from a user's Time-Series-Library checkout, whose package names are also ours."""

import ast
import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from distdf._plug_ins import forget_edited, watch_afresh
from distdf._sources import Sources

_CONTESTED = ("layers", "utils", "models", "data_provider", "exp", "losses")


class Checkout:
    """The folder tree around a model file. Its modules are visible only inside `active()`."""

    def __init__(self, model_file: Path) -> None:
        self.model_file = model_file
        self.root = _root_of(model_file)
        self._packages = [name for name in _CONTESTED if (self.root / name).is_dir()]
        self._modules: dict[str, ModuleType] = {}
        self._helpers: set[Path] = set()
        self._bare = {name for name in self._packages if not (self.root / name / "__init__.py").exists()}

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Swap our modules for theirs. Forward passes run inside too, since they may import on use."""
        ours = self._take_modules()
        sys.modules.update(self._modules)
        sys.path.insert(0, str(self.root))
        sys.path.append(str(self.model_file.parent))
        try:
            for name in self._bare:
                if name not in sys.modules:
                    # Python would prefer our package, which has an __init__.py, to their plain folder.
                    spec = importlib.machinery.ModuleSpec(name, None, is_package=True)
                    spec.submodule_search_locations = [str(self.root / name)]
                    sys.modules[name] = importlib.util.module_from_spec(spec)
            yield
        finally:
            sys.path.remove(str(self.root))
            del sys.path[-1 - sys.path[::-1].index(str(self.model_file.parent))]
            self._modules = self._take_modules()
            sys.modules.update(ours)

    def import_model(self) -> ModuleType:
        """Run the model file. An `__init__.py` that fails, say by importing every model, is skipped."""
        self._helpers = set(Sources(self.model_file, [self.root]).own)
        watch_afresh(self._helpers)
        forget_edited(self._helpers)
        try:
            return self._run_model_file()
        except Exception as error:
            files = {Path(frame.filename) for frame in traceback.extract_tb(error.__traceback__)}
            failed = {name for name in self._packages if self.root / name / "__init__.py" in files}
            if failed <= self._bare:
                raise
            self._bare |= failed
            self._modules = {}
            try:
                return self.import_model()
            except ImportError as without:
                raise error if without.name in failed else without from None

    def _run_model_file(self) -> ModuleType:
        """As a member of its package if it has one, for relative imports."""
        parts = self.model_file.relative_to(self.root).with_suffix("").parts
        name = ".".join(parts) if len(parts) > 1 else f"upstream_{parts[0]}"
        spec = importlib.util.spec_from_file_location(name, self.model_file)
        assert spec is not None and spec.loader is not None
        module = importlib.util.module_from_spec(spec)
        with self.active():
            importlib.invalidate_caches()
            sys.modules[name] = module
            spec.loader.exec_module(module)
        return module

    def imported_files(self) -> list[Path]:
        """Those of the user's that it has imported, or may import later."""
        files = (getattr(module, "__file__", None) for module in self._modules.values())
        return sorted({self.model_file, *self._helpers, *(Path(file) for file in files if file)})

    def flag_defaults(self) -> dict[str, Any]:
        """The literal defaults in their run.py, which is read and not run."""
        try:
            tree = ast.parse((self.root / "run.py").read_bytes())
        except (OSError, SyntaxError):
            return {}
        defaults = {}
        for call in ast.walk(tree):
            if isinstance(call, ast.Call) and getattr(call.func, "attr", "") == "add_argument" and call.args:
                with contextlib.suppress(ValueError, KeyError):
                    name, default = _flag_default(call)
                    defaults[name] = default
        return defaults

    def _take_modules(self) -> dict[str, ModuleType]:
        prefixes = tuple(f"{name}." for name in self._packages)
        names = [name for name in sys.modules if name.startswith(prefixes) or name in self._packages]
        return {name: sys.modules.pop(name) for name in names}


class NoCheckout(Checkout):
    """For a model that is in memory already, and has only a name."""

    def __init__(self, name: Path) -> None:
        self.model_file, self.root = name, Path.cwd()

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        yield

    def imported_files(self) -> list[Path]:
        return []

    def flag_defaults(self) -> dict[str, Any]:
        return {}


def _root_of(model_file: Path) -> Path:
    """The nearest folder with what a model imports, or with the run.py beside its models/."""
    own = model_file.parent
    above = own.parent if own.name == "models" else None
    for folder in model_file.parents[:3]:
        if any((folder / name).is_dir() for name in ("layers", "utils")):
            return folder
        if folder == above and (folder / "run.py").is_file():
            return folder
    return above or own


def _flag_default(call: ast.Call) -> tuple[str, Any]:
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    name = str(ast.literal_eval(keywords.get("dest", call.args[0]))).lstrip("-").replace("-", "_")
    if "default" not in keywords:
        return name, {"store_true": False, "store_false": True}[ast.literal_eval(keywords["action"])]
    default = ast.literal_eval(keywords["default"])
    is_float = getattr(keywords.get("type"), "id", "") == "float" and isinstance(default, int | str)
    return name, float(default) if is_float else default
