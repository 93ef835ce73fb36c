"""Run folders → cells of runs that differ only in their seed → tables, figures and one HTML page.

Only `board` imports PyTorch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
