"""Sums of products over sliding windows, in float64, without ever forming the windows.

Moving both rows of a product on by one step drops its first term and adds one at the end. So the first row
and column, which are correlations, and the windows at the ends of each range give the whole matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

_BLOCK_VALUES = 1 << 21


class Stream(NamedTuple):
    """In the window at row r, the values `series[r + shift : r + shift + length]`."""

    series: np.ndarray
    shift: int
    length: int


class Origins:
    """The rows at which windows stand: `first[i]` to `stop[i]`, excluded, of a series of `rows` values."""

    def __init__(self, first: np.ndarray, stop: np.ndarray, rows: int) -> None:
        self.first, self.stop = first[first < stop], stop[first < stop]
        self.count = int((self.stop - self.first).sum())
        steps = np.zeros(rows + 1, np.int8)
        steps[self.first] += 1
        steps[self.stop] -= 1
        self.mask = steps.cumsum(dtype=np.int8)[:-1].astype(bool)

    def weighted_sum(self, weights: np.ndarray, stream: Stream, shift: int = 0) -> np.ndarray:
        """The sum of the stream's windows, that at row r times `weights[r + shift]`. [length]"""
        size = fft.next_fast_len(4 * stream.length + 256, real=True)
        block = size - stream.length + 1
        chunk = block * max(1, _BLOCK_VALUES // size)
        spectrum = np.zeros(size // 2 + 1, complex)
        for begin in range(0, len(self.mask), chunk):
            rows = -(-min(chunk, len(self.mask) - begin) // block) * block
            factors = _padded(weights, begin + shift, rows) * _padded(self.mask, begin, rows)
            values = _padded(stream.series, begin + stream.shift, rows + stream.length - 1)
            of_values = fft.rfft(sliding_window_view(values, size)[::block])
            spectrum += (fft.rfft(factors.reshape(-1, block), size).conj() * of_values).sum(axis=0)
        return fft.irfft(spectrum, size)[: stream.length]

    def products(self, left: Stream, right: Stream) -> np.ndarray:
        """The sum over the windows of the outer product of the two streams. [left.length, right.length]"""
        sums = np.zeros((left.length, right.length))
        chunk = max(1, _BLOCK_VALUES // (left.length + right.length))
        for begin in range(0, len(self.first), chunk):
            first, stop = self.first[begin : begin + chunk], self.stop[begin : begin + chunk]
            sums[1:, 1:] += _heads(left, stop).T @ _heads(right, stop)
            sums[1:, 1:] -= _heads(left, first).T @ _heads(right, first)
        sums[0] = self.weighted_sum(left.series, right, left.shift)
        sums[:, 0] = self.weighted_sum(right.series, left, right.shift)
        for row in range(1, left.length):
            sums[row, 1:] += sums[row - 1, :-1]
        return sums


def _heads(stream: Stream, rows: np.ndarray) -> np.ndarray:
    """The windows at `rows`, less their last value."""
    return stream.series[rows[:, None] + stream.shift + np.arange(stream.length - 1)].astype(float)


def _padded(series: np.ndarray, begin: int, count: int) -> np.ndarray:
    """`count` values from `begin`, with zeros beyond either end."""
    values, first = np.zeros(count), min(max(-begin, 0), count)
    inside = series[begin + first : max(begin + count, 0)]
    values[first : first + len(inside)] = inside
    return values
