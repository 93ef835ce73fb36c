"""Ridge's normal equations, and the folds in time on which its penalty and look-back are chosen.

One example is a window of one channel. Its features are (x - μ, σ, known), and its label is y - μ.
Each covariate's window is centred on its history too.
`plain_examples` in the tests builds them one by one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from distdf.layers.normalization import EPSILON
from distdf.models._sliding import Origins, Stream

PENALTIES = np.logspace(-4, 7, 23)
_FOLDS = 3


class Equations(NamedTuple):
    """For features Z and labels Y: ZᵀZ, ZᵀY and the sum of Y's squares."""

    gram: np.ndarray
    cross: np.ndarray
    squares: float

    def scaled(self, factors: np.ndarray) -> "Equations":
        """Of the first features alone, each times its factor. At 0.1, its penalty is 100 times as large."""
        count = len(factors)
        gram, cross = (
            self.gram[:count, :count] * np.outer(factors, factors),
            self.cross[:count] * factors[:, None],
        )
        return Equations(gram, cross, self.squares)

    def solve(self, penalty: float) -> np.ndarray:
        return np.linalg.solve(self.gram + penalty * np.eye(len(self.gram)), self.cross)

    def scores(self, held_out: "Equations", penalties: np.ndarray) -> np.ndarray:
        """Each penalty's squared error on `held_out`."""
        eigenvalues, basis = np.linalg.eigh(self.gram)
        rotated = basis.T @ self.cross
        quadratic = (basis.T @ held_out.gram @ basis) * (rotated @ rotated.T)
        linear = (rotated * (basis.T @ held_out.cross)).sum(axis=1)
        gains = 1 / (eigenvalues.clip(min=0) + penalties[:, None])
        return ((gains @ quadratic) * gains).sum(axis=1) - 2 * gains @ linear + held_out.squares


class Examples:
    """The windows of channels `values` [channels, rows], pooled, with `known_rows` of each covariate."""

    def __init__(self, values: np.ndarray, known: np.ndarray, known_rows: int, horizon: int) -> None:
        self.channels, self.rows = values.shape
        self.series, self.horizon = values.ravel(), horizon
        self.known = [
            Stream(np.tile(column, self.channels), horizon - known_rows, known_rows)
            for column in (known if known_rows else ())
        ]

    def origins(self, starts: np.ndarray, first: np.ndarray, stop: np.ndarray, history: int) -> Origins:
        """The windows whose labels lie in rows `first` to `stop` of the series that begin at `starts`."""
        offsets = np.arange(self.channels)[:, None] * self.rows
        first, stop = np.maximum(first, starts + history), stop - self.horizon + 1
        return Origins((offsets + first).ravel(), (offsets + stop).ravel(), len(self.series))

    def equations(self, origins: Origins, histories: Sequence[int]) -> list[Equations]:
        """For each look-back, on the same windows."""
        longest = max(histories)
        streams = [Stream(self.series, -longest, longest + self.horizon), *self.known]
        blocks = {
            (row, column): origins.products(streams[row], streams[column])
            for row in range(len(streams))
            for column in range(row + 1)
        }
        places = range(len(streams))
        raw = np.block([[blocks[a, b] if b <= a else blocks[b, a].T for b in places] for a in places])
        return [self._centred(raw, origins, streams, history) for history in histories]

    def _centred(self, raw: np.ndarray, origins: Origins, streams: list[Stream], history: int) -> Equations:
        spread = self._spread(history)
        skipped, window = -streams[0].shift - history, history + self.horizon
        border = np.concatenate([origins.weighted_sum(spread, stream) for stream in streams])[skipped:]
        corner = np.square(spread[origins.mask]).sum()
        sums = np.block([[raw[skipped:, skipped:], border[:, None]], [border, corner]])
        blocks = [(0, history, window)]  # where a stream starts, ends its history, and ends
        for stream in self.known:
            first = blocks[-1][2]
            blocks.append((first, first + stream.length - self.horizon, first + stream.length))
        for first, now, stop in blocks:
            if now > first:
                sums[first:stop] -= sums[first:now].mean(axis=0)
                sums[:, first:stop] -= sums[:, first:now].mean(axis=1, keepdims=True)
        features = np.r_[:history, len(sums) - 1, window : len(sums) - 1]
        squares = sums.diagonal()[history:window].sum()
        return Equations(sums[np.ix_(features, features)], sums[features, history:window], squares)

    def _spread(self, history: int) -> np.ndarray:
        """σ of the `history` values before each row."""
        trailing = {"size": history, "output": float, "origin": (history - 1) // 2}
        variance = uniform_filter1d(np.square(self.series, dtype=float), **trailing)
        variance -= np.square(uniform_filter1d(self.series, **trailing))
        return np.roll(np.sqrt(variance.clip(min=0, out=variance) + EPSILON, out=variance), 1)


def folds(
    examples: Examples, edges: np.ndarray, histories: Sequence[int]
) -> list[list[tuple[Equations, Equations]]]:
    """For each look-back, pairs of what is fitted and what is held out.

    The rows before the test split are cut into quarters, and each of the last three is forecast from those
    before it. Where a quarter is too short for a window, the training and validation rows are the one fold.
    """
    starts, training_ends, ends = edges.T
    cuts = [starts + (ends - starts) * part // (_FOLDS + 1) for part in range(1, _FOLDS + 2)]
    longest = max(histories)

    def windows(cut: np.ndarray, stop: np.ndarray) -> tuple[Origins, Origins]:
        return examples.origins(starts, starts, cut, longest), examples.origins(starts, cut, stop, longest)

    pairs = [windows(cut, stop) for cut, stop in zip(cuts, cuts[1:], strict=False)]
    pairs = [pair for pair in pairs if pair[0].count and pair[1].count] or [windows(training_ends, ends)]
    by_fold = [
        zip(examples.equations(fitted, histories), examples.equations(held_out, histories), strict=True)
        for fitted, held_out in pairs
    ]
    return [list(own) for own in zip(*by_fold, strict=True)]


def total_scores(pairs: Sequence[tuple[Equations, Equations]], penalties: np.ndarray) -> np.ndarray:
    return np.sum([fitted.scores(held_out, penalties) for fitted, held_out in pairs], axis=0)


def same_step_effects(values: np.ndarray, known: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[channels, known]: least squares on the training rows' changes, so that a drift does not upset it."""
    inside = Origins(edges[:, 0], edges[:, 1] - 1, values.shape[1]).mask[:-1]
    changes = np.diff(known)[:, inside].astype(float)
    gram = changes @ changes.T + np.eye(len(known))
    return np.linalg.solve(gram, changes @ np.diff(values)[:, inside].T).T
