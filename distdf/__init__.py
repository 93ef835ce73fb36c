"""Long-term time-series forecasting with the DistDF objective.

The sub-packages are `exp`, `models`, `layers`, `losses` and `data_provider`. In a checkout they lie beside
this folder, as in Time-Series-Library. Once installed they lie inside it.
"""

from pathlib import Path

from distdf import _aliases

__version__ = "0.2.0"

_HERE = Path(__file__).resolve().parent
if not (_HERE / "exp").is_dir():
    __path__.append(str(_HERE.parent))
_aliases.install()
