"""The device, the forward step, and the loop that trains a stage."""

from distdf._aliases import forwarder

__getattr__ = forwarder(__name__)  # this path was one module in an earlier release
