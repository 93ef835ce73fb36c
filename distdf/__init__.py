"""Long-term time-series forecasting with the DistDF objective.

The sub-packages are `exp`, `models`, `layers`, `losses` and `data_provider`. Once installed they lie inside
this folder. In a checkout they lie beside it, as in Time-Series-Library; the links here are for editors and
type checkers, and nothing runs through them.
"""

from distdf import _aliases

__version__ = "0.4.0"

_aliases.install()
