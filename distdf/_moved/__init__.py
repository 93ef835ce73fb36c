"""Module paths of earlier releases, and the modules that hold their names now.

A path with one home is that very module. One with several looks each name up in them, in order.
"""

from distdf._moved import data, forecasts, runs

MOVED = data.MOVED | runs.MOVED | forecasts.MOVED
