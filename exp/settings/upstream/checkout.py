"""Importing from a user's Time-Series-Library checkout, whose package names are also ours."""

import ast
import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
import traceback
from collections.abc import Collection, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from distdf._plug_ins import forget_edited, watch_afresh
from distdf._sources import Sources
from distdf.exp.settings.model_dir import MODEL_FOLDERS
from distdf.exp.settings.upstream.syntax import calls_in, flags_read_in, name_of, tree_of

_CONTESTED = (*MODEL_FOLDERS, "layers", "utils", "data_provider", "exp", "losses")


class Checkout:
    """The folder tree around a model file. Its modules are visible only inside `active()`."""

    def __init__(self, model_file: Path, folder: Path | None = None) -> None:
        self.model_file = model_file
        self.root = _root_of(model_file, folder)
        self._packages = [name for name in _CONTESTED if (self.root / name).is_dir()]
        self._modules: dict[str, ModuleType] = {}
        self._helpers = set(Sources(model_file, [self.root]).own) if model_file.is_file() else set()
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
        inside = self.root if self.model_file.is_relative_to(self.root) else self.model_file.parent
        parts = self.model_file.relative_to(inside).with_suffix("").parts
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
        return sorted({*self._helpers, *(Path(file) for file in files if file)})

    def source(self) -> str:
        return "\n".join(file.read_text("utf-8", errors="replace") for file in self.imported_files())

    def runner(self, flags: Collection[str] = ()) -> tuple[Path, dict[str, Any]]:
        """The script that declares most of `flags` and of the model's, and its literal defaults."""
        wanted, usual = {*flags, *flags_read_in(self.source())}, self.root / "run.py"
        scripts = {file: _declared_in(file) for file in (usual, *sorted(self.root.glob("*.py")))}
        runners = [(file, own) for file, own in scripts.items() if file == usual or "pred_len" in own]
        return max(runners, key=lambda runner: len(runner[1].keys() & wanted))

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

    def runner(self, flags: Collection[str] = ()) -> tuple[Path, dict[str, Any]]:
        return self.model_file, {}


def _root_of(model_file: Path, folder: Path | None) -> Path:
    """The nearest folder with what a model imports, or with a runner beside its models/.

    A file that imports from the checkout of the models' `folder` belongs to that one, wherever it lies.
    """
    root = folder and _root_of(folder / model_file.name, None)
    if root and not model_file.is_relative_to(root):
        imported = Sources(model_file, [root]).own
        if any(file.is_relative_to(root) for file in imported):
            return root
    own = model_file.parent
    above = own.parent if own.name in MODEL_FOLDERS else None
    for folder in model_file.parents[:3]:
        if any((folder / name).is_dir() for name in ("layers", "utils")):
            return folder
        if folder == above and any(folder.glob("run*.py")):
            return folder
    return above or own


def literal(value: Any) -> Any:
    with contextlib.suppress(ValueError, SyntaxError):
        return ast.literal_eval(value) if isinstance(value, str) else value
    return value


def _declared_in(script: Path) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for call in calls_in(tree_of(script)):
        if name_of(call) == "add_argument" and call.args:
            with contextlib.suppress(ValueError):
                defaults.update([_flag_default(call)])
    return defaults


def _flag_default(call: ast.Call) -> tuple[str, Any]:
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    name = str(ast.literal_eval(keywords.get("dest", call.args[0]))).lstrip("-").replace("-", "_")
    if "default" not in keywords:
        return name, {"store_true": False, "store_false": True}.get(
            getattr(keywords.get("action"), "value", "")
        )
    default = ast.literal_eval(keywords["default"])
    is_float = getattr(keywords.get("type"), "id", "") == "float" and isinstance(default, int | str)
    return name, float(default) if is_float else default
