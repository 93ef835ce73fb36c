"""Experiments from Python: `Exp_Long_Term_Forecast` trains and tests, `load_run` opens a stored run.

The names load on first use, so that `run.py --help` answers without importing torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if __name__ == "exp":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

if TYPE_CHECKING:
    from distdf.exp.autoforecast.forecaster import forecast
    from distdf.exp.errors import Diverged, UsageError
    from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
    from distdf.exp.inference.onnx_export import export_onnx
    from distdf.exp.inference.predict import predict
    from distdf.exp.inference.trained_run import load_run

_HOMES = {
    "Exp_Long_Term_Forecast": "distdf.exp.exp_long_term_forecasting",
    "forecast": "distdf.exp.autoforecast.forecaster",
    "load_run": "distdf.exp.inference.trained_run",
    "predict": "distdf.exp.inference.predict",
    "export_onnx": "distdf.exp.inference.onnx_export",
    "UsageError": "distdf.exp.errors",
    "Diverged": "distdf.exp.errors",
}
__all__ = [
    "Diverged",
    "Exp_Long_Term_Forecast",
    "UsageError",
    "export_onnx",
    "forecast",
    "load_run",
    "predict",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
