"""Files → a clean table → chronological splits → batches; and the catalogue of benchmark sets.

Names are imported on first use, so that options cost no import of NumPy, pandas or PyTorch, and reading a
table none of PyTorch.
"""

import lazy_loader

if __name__ == "data_provider":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
