"""Training objectives for forecasters: `build_loss("DistDF")(forecast, label, history)`.

Each file here whose name has no leading underscore holds one objective. The package needs none of
the others, so it is light enough for anyone's training loop.
"""

import lazy_loader

if __name__ == "losses":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
