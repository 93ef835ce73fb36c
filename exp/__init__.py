"""Experiments from Python: `Exp_Long_Term_Forecast` trains and tests, `load_run` opens a stored run.

The names in `__init__.pyi` load on first use, so that `run.py --help` answers without importing torch.
"""

import lazy_loader

if __name__ == "exp":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("distdf.exp", __file__)
