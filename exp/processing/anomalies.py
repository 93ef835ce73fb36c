"""Where one series does what it does nowhere else: spikes, closures, level shifts and an unfinished end.

All start with a jump: a change from one row to the next, less what is usual at that place in the season,
that is far larger than the series' other changes. What follows the jump tells them apart.
"""

import enum
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_FEWEST_ROWS = 10
_SPIKE_ROWS, _SHIFT_ROWS = 3, 3  # the most of a spike, and the fewest at a new level
_FAR, _FAR_AT_THE_END = 3.0, 2.0  # times the largest of the ordinary changes
_TOWERING = 5  # times the next highest value
_LEAST_FACTOR, _LEAST_FACTOR_AT_THE_END = 1.5, 1.25


class Kind(enum.Enum):
    UNFINISHED = enum.auto()
    SPIKE = enum.auto()
    SHIFT = enum.auto()
    ZEROS = enum.auto()  # at the end
    CLOSURE = enum.auto()
    SURGE = enum.auto()


class Doubt(NamedTuple):
    """Rows `first` to `stop`. Before a shift, `values * factor + offset` lie at the new level."""

    kind: Kind
    first: int
    stop: int
    factor: float = 1.0
    offset: float = 0.0


# Whether the jump into a row has a cause that will come again, given the changes into all rows.
Explains = Callable[[int, np.ndarray], bool]


def runs_of(is_in: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each run of True."""
    edges = np.flatnonzero(np.diff(is_in, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def launch_of(values: np.ndarray) -> int:
    """How many leading zeros precede the series itself: they outlast every later run of zeros by far."""
    if values[0] or not values.any():
        return 0
    _, (leading, *later) = runs_of(values == 0)
    is_alive = np.count_nonzero(values) >= min(3, (len(values) - leading) / 2)
    return int(leading) if leading > max(2, 2 * max(later, default=0)) and is_alive else 0


def doubts_in(values: np.ndarray, season: int, explains: Explains) -> list[Doubt]:
    start = launch_of(values)
    zeros = _odd_zeros(values, start)
    stop = zeros.first if zeros and zeros.kind is Kind.ZEROS else len(values)
    doubts = [zeros] if zeros else []
    if stop - start < _FEWEST_ROWS:
        return doubts
    for doubt in (*_Jumps(values, start, stop, season).doubts(explains), *_towers(values, start, explains)):
        others = (own for own in doubts if Kind.SHIFT not in (own.kind, doubt.kind))
        if not any(own.first < doubt.stop and doubt.first < own.stop for own in others):
            doubts.append(doubt)
    return doubts


def zeros_at_the_end(values: np.ndarray) -> int:
    """How many, if they outlast the series' other runs of zeros by far."""
    doubt = None if values[-1] else _odd_zeros(values, launch_of(values))
    return doubt.stop - doubt.first if doubt and doubt.kind is Kind.ZEROS else 0


def _towers(values: np.ndarray, start: int, explains: Explains) -> Iterator[Doubt]:
    """Single rows far above all others. They make no jump where the rows often fall to 0."""
    own = values[start:]
    if own.min() != 0 or np.count_nonzero(own) < _FEWEST_ROWS:
        return
    highest = np.argpartition(-own, np.arange(_SPIKE_ROWS + 1))[: _SPIKE_ROWS + 1]
    (gaps,) = np.nonzero(own[highest[:-1]] > _TOWERING * own[highest[1:]])
    rows = (start + highest[: gaps.max(initial=-1) + 1]).tolist()
    if not {len(values) - 1, len(values) - 2} <= set(rows):  # else it may be a new level
        yield from (Doubt(Kind.SPIKE, row, row + 1) for row in rows if not explains(row, values))


def _odd_zeros(values: np.ndarray, start: int) -> Doubt | None:
    """A run of zeros that outlasts the others by far. At the end, one other may be as long."""
    firsts, lengths = runs_of(values[start:] == 0)
    if not len(firsts) or values.min() < 0 or np.count_nonzero(values) < _FEWEST_ROWS / 2:
        return None
    if not values[-1] and lengths[-1] > max(1, 2 * np.sort(lengths[:-1])[:-1].max(initial=0)):
        return Doubt(Kind.ZEROS, start + int(firsts[-1]), len(values))
    longest = lengths.argmax()
    if lengths[longest] > max(_SPIKE_ROWS, 3 * np.delete(lengths, longest).max(initial=0)):
        return Doubt(Kind.CLOSURE, first := start + int(firsts[longest]), first + int(lengths[longest]))
    return None


class _Jumps:
    """Of rows `start` to `stop`. A series that is never negative is judged on a log scale."""

    def __init__(self, values: np.ndarray, start: int, stop: int, season: int) -> None:
        self.values, self.start, self.stop = values, start, stop
        own = values[start:stop]
        self.is_log = own.min() >= 0 and own.any()
        if self.is_log:
            own = np.log(own if own.all() else own + np.median(own[own > 0]) / 20)
        changes = np.diff(own)
        self.raw = np.concatenate([np.zeros(start + 1), changes])
        period = season if len(changes) >= 3 * season else 1
        seasons = changes[len(changes) % period :].reshape(-1, period)
        changes -= np.median(seasons, axis=0)[np.arange(-len(changes), 0) % period]
        self.changes = np.zeros(len(values))
        self.changes[start + 1 : stop] = changes
        self.level = self.changes.cumsum()
        sizes = np.sort(np.abs(changes))
        # A few rows understate how far a series can move.
        self.ordinary = sizes[-1 - min(len(sizes) // 5, 6 + len(sizes) // 200)] * (1 + 12 / len(sizes))

    def doubts(self, explains: Explains) -> Iterator[Doubt]:
        least = np.log([_LEAST_FACTOR, _LEAST_FACTOR_AT_THE_END]) * self.is_log
        is_jump = np.abs(self.changes) > max(_FAR * self.ordinary, least[0], 1e-9 * np.abs(self.level).max())
        is_jump[-1] |= self.is_log and -self.changes[-1] > max(_FAR_AT_THE_END * self.ordinary, least[1])
        judged = 0
        for row in np.flatnonzero(is_jump).tolist():
            if row > judged:
                doubt, judged = self._after(row)
                if doubt and not explains(row, self.changes):
                    yield doubt

    def _after(self, row: int) -> tuple[Doubt | None, int]:
        """What the jump into `row` begins, and the last row that is judged with it."""
        jump, earlier = self.changes[row], self.level[max(row - 5, self.start) : row]
        moved = (self.level[row : self.stop] - np.median(earlier)) / jump
        # It may be the way back from something that came slowly, or a rare sale among zeros.
        if moved[0] < 0.5 or self._is_amid_others(row) or not (self.ordinary or self.values[row - 1]):
            return None, row
        back = row + int(np.append(moved < 0.4, True).argmax())
        if back < self.stop and (back - row <= _SPIKE_ROWS or self.changes[back] / jump < -0.3):
            if min(self.raw[row] / jump, -self.raw[back] / jump) < 0:  # a usual peak or dip stayed away
                return None, back
            if back - row <= (_SPIKE_ROWS if jump > 0 or not self.is_log else 1):
                return Doubt(Kind.SPIKE, row, back), back
            return Doubt(Kind.SURGE if jump > 0 else Kind.CLOSURE, row, back), back
        if row == len(self.values) - 1:
            return Doubt(Kind.UNFINISHED if jump < 0 and self.is_log else Kind.SPIKE, row, row + 1), row
        # It faded, or the series only ever moves in steps, or it had no level yet.
        if back < self.stop or not self.ordinary or row - self.start < _FEWEST_ROWS / 2:
            return None, row
        if self.stop - row < _SHIFT_ROWS:
            return Doubt(Kind.SURGE if jump > 0 else Kind.CLOSURE, row, self.stop), self.stop
        return self._shift(row, float(np.median(moved[:5])) * jump), row + _SHIFT_ROWS - 1

    def _is_amid_others(self, row: int) -> bool:
        """As are the first steps of a series that starts near 0."""
        sizes = np.abs(self.changes[self.start + 1 : self.stop])
        at = row - self.start - 1
        return bool(sizes[at] < 2 * _FAR * np.median(sizes[max(at - 6, 0) : at + 7])) and at < _FEWEST_ROWS

    def _shift(self, row: int, size: float) -> Doubt:
        """By a factor, unless the changes from row to row have kept their size."""
        if not self.is_log:
            return Doubt(Kind.SHIFT, row, self.stop, offset=size)
        before, after = self.values[max(row - 30, self.start) : row], self.values[row : self.stop][:30]
        if min(len(before), len(after)) >= _FEWEST_ROWS:
            old, new = (np.median(np.abs(np.diff(part))) for part in (before, after))
            if old and new and np.log(new / old) / size < 0.3:
                offset = np.median(before[-5:]) * np.expm1(size)
                if self.values[self.start : row].min() + offset >= 0:
                    return Doubt(Kind.SHIFT, row, self.stop, offset=float(offset))
        return Doubt(Kind.SHIFT, row, self.stop, float(np.exp(size)))
