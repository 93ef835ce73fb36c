"""Every module exists once, as `distdf.…`. In a checkout, `models.DLinear` is the same object."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

PACKAGES = ("exp", "models", "layers", "losses", "data_provider")
_ROOT = Path(__file__).resolve().parents[1]
_IS_CHECKOUT = all((_ROOT / package / "_registry.py").is_file() for package in ("models", "losses"))
HOME = _ROOT if _IS_CHECKOUT else _ROOT / "distdf"  # the folder of those five


def install() -> None:
    # First, or Python would load `models.DLinear` from its file a second time.
    sys.meta_path.insert(0, _Finder())


def adopt(name: str) -> None:
    """A package that is loading under its short name gives way to `distdf.<name>`."""
    sys.modules[name] = importlib.import_module(f"distdf.{name}")


class Alias:
    """A loader that hands over another module."""

    def __init__(self, target: str) -> None:
        self.target = target

    @classmethod
    def spec(cls, name: str, target: str) -> ModuleSpec:
        return ModuleSpec(name, cls(target))  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self.target)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        package, _, leaf = name.rpartition(".")
        if package == "distdf" and leaf in PACKAGES and _IS_CHECKOUT:
            return PathFinder.find_spec(name, [str(HOME)])
        real_package = getattr(sys.modules.get(package), "__name__", package)
        if real_package != package and real_package.startswith("distdf."):
            real = f"{real_package}.{leaf}"
            return Alias.spec(name, real) if real in sys.modules or importlib.util.find_spec(real) else None
        return None
