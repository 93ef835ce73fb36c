"""Experiments from Python: `Exp_Long_Term_Forecast` trains and tests, `load_run` opens a stored run.

The names load on first use, so that `run.py --help` answers without importing torch.
"""

import importlib
import sys
from pathlib import Path
from typing import Any

_HOMES = {
    "Exp_Long_Term_Forecast": "exp.exp_long_term_forecasting",
    "load_run": "exp.trained_run",
    "predict": "exp.prediction",
    "export_onnx": "exp.onnx_export",
    "UsageError": "exp.errors",
    "Diverged": "exp.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if __name__ != "exp":
        _expose_packages()
    return getattr(importlib.import_module(_HOMES[name]), name)


def _expose_packages() -> None:
    """Imported as `distdf.exp`: make our top-level packages importable, as the command does."""
    root = Path(__file__).resolve().parents[1]
    for package in ("exp", "models", "layers", "losses", "data_provider"):
        loaded = sys.modules.get(package)
        if loaded and not Path(getattr(loaded, "__file__", None) or "/").resolve().is_relative_to(root):
            raise ImportError(
                f"distdf.exp needs the module name {package!r}, which this program already uses. "
                "Rename that module, or run the `distdf` command. distdf.losses works either way."
            )
    if str(root) not in sys.path:
        sys.path.insert(0, str(root))
