"""The model zoo: one file a model, imported only when it is used. Listing names needs no torch."""

from typing import TYPE_CHECKING, Any

if __name__ == "models":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

from ._registry import ModelError, ModelSpec, build_model, load_model, model_names

if TYPE_CHECKING:
    from ._base import Context, Forecaster, Past, QuantileForecaster, Shape

__all__ = [
    "Context",
    "Forecaster",
    "ModelError",
    "ModelSpec",
    "Past",
    "QuantileForecaster",
    "Shape",
    "build_model",
    "load_model",
    "model_names",
]


def __getattr__(name: str) -> Any:
    if name in ("Context", "Forecaster", "Past", "QuantileForecaster", "Shape"):
        from . import _base

        return getattr(_base, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
