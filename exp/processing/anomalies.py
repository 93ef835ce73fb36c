"""Where one series does what it does nowhere else: spikes, closures, level shifts and an unfinished end.

All start with a jump: a change from one row to the next, less what is usual at that place in the season,
that is far larger than the series' other changes. What follows the jump tells them apart.
"""

import enum
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_FEWEST_ROWS, _NEARBY_ROWS = 10, 6
_SPIKE_ROWS, SHIFT_ROWS = 3, 3  # the most of a spike, and the fewest at a new level
_LEVEL_ROWS, _SPREAD_ROWS = 5, 30  # on each side of a jump, that show the level and the size of the changes
_FAR, _FAR_AT_THE_END = 3.0, 2.0  # times the largest of the ordinary changes
_LEAST_FACTOR, _LEAST_FACTOR_AT_THE_END = 1.5, 1.25  # of a jump on the log scale
_DOUBTFUL = 1.75  # times the largest ordinary change: too small a jump to repair, but one for the interval
_SUSPECTS, _ROWS_A_SUSPECT = 6, 200  # the largest changes are not ordinary: so many, and more with the rows
_FEWEST_ROWS_A_SUSPECT = 5
_PLAIN_SPIKE = 6  # times the upper quartile of the changes: so far and back is not ordinary, however often
_FEWEST_SEASONS = 3  # whose median change shows what is usual at a place in the season
_ROUNDING = 1e-9  # a change of this share of the level is none
_UNDERSTATED = 12  # with so few rows, a series can move twice as far as it has
_LAUNCH_ROWS = 3  # the fewest zeros before a launch, and the fewest other values after it
_ISOLATED = 5  # times the next highest value
_LONG_ZEROS, _CLOSURE_ZEROS = 2, 3  # times the other runs of zeros: at the start or the end, and between
# Shares of a jump: the level has moved by this, is back within this, and came back by this in one step.
_MOVED, _BACK, _SUDDENLY_BACK = 0.5, 0.4, 0.3
_ADDITIVE = 0.3  # a shift is an offset if the changes' size followed less than this share of it, in logs
_MOST_STEPS = 0.15  # of the rows: a series that changes no more often stands still between steps
_ZERO_IN_LOGS = 20  # the median over this is added to a series with zeros, before its log is taken


class Kind(enum.Enum):
    UNFINISHED = enum.auto()
    SPIKE = enum.auto()
    SHIFT = enum.auto()
    ZEROS = enum.auto()  # at the end
    CLOSURE = enum.auto()
    SURGE = enum.auto()


class Anomaly(NamedTuple):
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
    is_alive = np.count_nonzero(values) >= min(_LAUNCH_ROWS, (len(values) - leading) / 2)
    is_long = leading >= _LAUNCH_ROWS and leading > _LONG_ZEROS * max(later, default=0)
    return int(leading) if is_long and is_alive else 0


def find_anomalies(values: np.ndarray, season: int, explains: Explains) -> list[Anomaly]:
    """Of `values` [rows] from their launch. Only shifts overlap others. What `explains` accepts is none."""
    zeros = _odd_zeros(values)
    stop = zeros.first if zeros and zeros.kind is Kind.ZEROS else len(values)
    found = [zeros] if zeros else []
    if stop < _FEWEST_ROWS:
        return found
    jumps = _Jumps(values, stop, season)
    anomalies, is_taken = [], np.zeros(len(values), bool)
    for one in (*found, *jumps.anomalies(explains), *_isolated_peaks(values, explains)):
        if one.kind is Kind.SHIFT or not is_taken[one.first : one.stop].any():
            anomalies.append(one)
            is_taken[one.first : one.stop] |= one.kind is not Kind.SHIFT
    has_lasting = any(one.stop == len(values) for one in anomalies)
    return anomalies if has_lasting else anomalies + jumps.latest_step(explains)


def find_doubts(values: np.ndarray, season: int, explains: Explains) -> list[Anomaly]:
    """The anomalies that smaller jumps begin. One that lasts to the end may be a new level, however young."""
    rows = len(values)
    if rows < _FEWEST_ROWS:
        return []
    # Near 0 any change is large on a log scale, so it must stand out as a difference too.
    plain = _Jumps(values - values.max(), rows, season)
    found = _Jumps(values, rows, season).anomalies(explains, is_strict=False)
    doubts = [one for one in found if abs(plain.changes[one.first]) > plain.ordinary]
    return [one._replace(kind=Kind.SURGE) if one.stop == rows else one for one in doubts]


def zeros_at_the_end(values: np.ndarray) -> int:
    """How many zeros end the series, if they outlast its other runs of zeros by far; else 0."""
    anomaly = None if values[-1] else _odd_zeros(values[launch_of(values) :])
    return anomaly.stop - anomaly.first if anomaly and anomaly.kind is Kind.ZEROS else 0


def _isolated_peaks(values: np.ndarray, explains: Explains) -> Iterator[Anomaly]:
    """Single rows far above all others. They make no jump where the rows often fall to 0."""
    if values.min() != 0 or np.count_nonzero(values) < _FEWEST_ROWS:
        return
    highest = np.argpartition(-values, np.arange(_SPIKE_ROWS + 1))[: _SPIKE_ROWS + 1]
    (gaps,) = np.nonzero(values[highest[:-1]] > _ISOLATED * values[highest[1:]])
    rows = highest[: gaps.max(initial=-1) + 1].tolist()
    if not {len(values) - 1, len(values) - 2} <= set(rows):  # else it may be a new level
        yield from (Anomaly(Kind.SPIKE, row, row + 1) for row in rows if not explains(row, values))


def _odd_zeros(values: np.ndarray) -> Anomaly | None:
    """A run of zeros that outlasts the others by far. At the end, one other may be as long."""
    firsts, lengths = runs_of(values == 0)
    if not len(firsts) or values.min() < 0 or np.count_nonzero(values) < _FEWEST_ROWS / 2:
        return None
    if not values[-1] and lengths[-1] > max(1, _LONG_ZEROS * np.sort(lengths[:-1])[:-1].max(initial=0)):
        return Anomaly(Kind.ZEROS, int(firsts[-1]), len(values))
    longest = lengths.argmax()
    if lengths[longest] > max(_SPIKE_ROWS, _CLOSURE_ZEROS * np.delete(lengths, longest).max(initial=0)):
        first = int(firsts[longest])
        return Anomaly(Kind.CLOSURE, first, first + int(lengths[longest]))
    return None


def _without_spikes(changes: np.ndarray) -> np.ndarray:
    sizes = np.abs(changes)
    quartile = np.partition(sizes, len(sizes) * 3 // 4)[len(sizes) * 3 // 4]
    is_far = sizes > (_PLAIN_SPIKE * quartile or np.inf)
    returns = is_far[:-1] & is_far[1:] & (changes[:-1] * changes[1:] < 0)
    return changes[~(np.append(returns, False) | np.append(False, returns))]


class _Jumps:
    """Of the rows before `stop`. A series that is never negative is judged on a log scale."""

    def __init__(self, values: np.ndarray, stop: int, season: int) -> None:
        self.values, self.stop = values, stop
        own = values[:stop]
        self.is_log = own.min() >= 0 and own.any()
        if self.is_log:
            own = np.log(own if own.all() else own + np.median(own[own > 0]) / _ZERO_IN_LOGS)
        changes = np.diff(own)
        self.raw = np.append(0, changes)
        period = season if len(changes) >= _FEWEST_SEASONS * season else 1
        seasons = changes[len(changes) % period :].reshape(-1, period)
        changes -= np.median(seasons, axis=0)[np.arange(-len(changes), 0) % period]
        self.changes = np.zeros(len(values))
        self.changes[1:stop] = changes
        self.level = self.changes.cumsum()
        sizes = np.sort(np.abs(_without_spikes(changes)))
        suspects = min(len(sizes) // _FEWEST_ROWS_A_SUSPECT, _SUSPECTS + len(sizes) // _ROWS_A_SUSPECT)
        self.ordinary = sizes[-1 - suspects] * (1 + _UNDERSTATED / len(sizes))

    def anomalies(self, explains: Explains, is_strict: bool = True) -> Iterator[Anomaly]:
        least = np.log([_LEAST_FACTOR, _LEAST_FACTOR_AT_THE_END]) if self.is_log else (0, 0)
        far = max(_FAR * self.ordinary, least[0]) if is_strict else _DOUBTFUL * self.ordinary
        is_jump = np.abs(self.changes) > max(far, _ROUNDING * np.abs(self.level).max())
        if self.is_log and self.ordinary:  # what never moves is no sum, and so is not unfinished
            is_jump[-1] |= -self.changes[-1] > max(_FAR_AT_THE_END * self.ordinary, least[1])
        judged = 0
        for row in np.flatnonzero(is_jump).tolist():
            if row > judged:
                anomaly, judged = self._after(row)
                if anomaly and not explains(row, self.changes):
                    yield anomaly

    def latest_step(self, explains: Explains) -> list[Anomaly]:
        """Of a series that stands still between steps, as a price does: a recent shift to a new value."""
        row = int(np.flatnonzero(self.raw).max(initial=0))
        if np.count_nonzero(self.raw) > _MOST_STEPS * self.stop or len(self.values) - row > _SPREAD_ROWS:
            return []
        is_new = row and self.values[[row - 1, -1]].all() and self.values[row] not in self.values[:row]
        return [self._shift(row, self.raw[row])] if is_new and not explains(row, self.raw) else []

    def _after(self, row: int) -> tuple[Anomaly | None, int]:
        """What the jump into `row` begins, and the last row that is judged with it."""
        jump, earlier = self.changes[row], self.level[max(row - _LEVEL_ROWS, 0) : row]
        moved = (self.level[row : self.stop] - np.median(earlier)) / jump
        # It may be the way back from something that came slowly, or a rare sale among zeros.
        if moved[0] < _MOVED or self._is_amid_others(row) or not (self.ordinary or self.values[row - 1]):
            return None, row
        back = row + int(np.append(moved < _BACK, True).argmax())
        if back < self.stop and (back - row <= _SPIKE_ROWS or self.changes[back] / jump < -_SUDDENLY_BACK):
            if min(self.raw[row] / jump, -self.raw[back] / jump) < 0:  # a usual peak or dip stayed away
                return None, back
            if back - row <= (_SPIKE_ROWS if jump > 0 or not self.is_log else 1):
                return Anomaly(Kind.SPIKE, row, back), back
            return Anomaly(Kind.SURGE if jump > 0 else Kind.CLOSURE, row, back), back
        if row == len(self.values) - 1:
            return Anomaly(Kind.UNFINISHED if jump < 0 and self.is_log else Kind.SPIKE, row, row + 1), row
        # It faded, or the series only ever moves in steps, or it had no level yet.
        if back < self.stop or not self.ordinary or row < _FEWEST_ROWS / 2:
            return None, row
        if self.stop - row < SHIFT_ROWS:
            return Anomaly(Kind.SURGE if jump > 0 else Kind.CLOSURE, row, self.stop), self.stop
        return self._shift(row, float(np.median(moved[:_LEVEL_ROWS])) * jump), row + SHIFT_ROWS - 1

    def _is_amid_others(self, row: int) -> bool:
        """Whether it is an early jump among others of its size, as in a series that starts near 0."""
        sizes = np.abs(self.changes[1 : self.stop])
        at = row - 1
        nearby = sizes[max(at - _NEARBY_ROWS, 0) : at + _NEARBY_ROWS + 1]
        return at < _FEWEST_ROWS and bool(sizes[at] < 2 * _FAR * np.median(nearby))

    def _shift(self, row: int, size: float) -> Anomaly:
        """The shift by `size` at `row`: a factor, unless the changes from row to row kept their size."""
        if not self.is_log:
            return Anomaly(Kind.SHIFT, row, self.stop, offset=size)
        before = self.values[:row][-_SPREAD_ROWS:]
        after = self.values[row : self.stop][:_SPREAD_ROWS]
        if min(len(before), len(after)) >= _FEWEST_ROWS:
            old, new = (np.median(np.abs(np.diff(part))) for part in (before, after))
            if old and new and np.log(new / old) / size < _ADDITIVE:
                offset = np.median(before[-_LEVEL_ROWS:]) * np.expm1(size)
                if self.values[:row].min() + offset >= 0:
                    return Anomaly(Kind.SHIFT, row, self.stop, offset=float(offset))
        return Anomaly(Kind.SHIFT, row, self.stop, float(np.exp(size)))
