"""Blocks that two or more models share."""

if __name__ == "layers":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

from distdf._devices import plain_paths

__all__ = ["plain_paths"]
