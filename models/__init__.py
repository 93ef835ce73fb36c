"""The model zoo: one file a model, imported only when it is used. Listing names needs no torch."""

import lazy_loader

if __name__ == "models":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("distdf.models", __file__)
