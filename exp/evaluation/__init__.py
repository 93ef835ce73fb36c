"""The test pass and its observers; recording and summing up a run."""

from distdf._aliases import forwarder

__getattr__ = forwarder(__name__)  # this path was one module in an earlier release
