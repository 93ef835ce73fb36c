"""What a series' own past says of any forecast of it: how far it can go, and where it is uncertain."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from distdf.exp.processing.anomalies import runs_of, zeros_at_the_end
from distdf.exp.processing.quantiles import GRID

_FEWEST_ROWS = 8  # fewer show neither a range nor that a series never varies
_RECENT_SEASONS, _RECENT_HORIZONS, _RECENT_ROWS = 28, 4, 200  # the longest of these shows how it moves now
_REACH_QUANTILE, _REACH_HORIZONS, _REACH_MOVES = 0.75, 8, 30  # of the moves in that many horizons, or so many
_GROWTH_MARGIN, _MOST_GROWTH_LAGS = 1.25, 2  # on the exponent of a steady growth, and how far it is carried
_LEVEL_ROWS = 3  # the fewest whose median is a level
_ROUNDING = 1e-9  # of the largest value
_MOST_CHANGE, _LARGE_CHANGE = 3, 0.7  # no change counts for more than so many times that quantile
_LATER_ROWS = ((4, 48, 0.9), (2, 16, 0.3))  # the last so many seasons or rows have up to this say in the unit
_GAP_BY_CHANCE = 5  # over the rows: the squared relative gap between two means that counts half
_SEASONS_ALIKE, _BY_CHANCE = 14, 1e-3  # a place in the season that kept its value so often, against such odds
_FEWEST_ALIKE, _LEAST_CHANCE = 3, 0.1  # repeats of that value, and the chance that each is taken to have
_SKEW_SEASON, _SKEW_BLOCK = 5, 8  # a season of fewer rows, or seen fewer times, yields to blocks of 8 rows
_FEWEST_BLOCKS, _ROWS_AN_EXTREME = 3, 100  # one row in so many is clipped at each end, for the skew
_SKEW_FACTOR, _SKEW_EVIDENCE, _MOST_SKEW = 1.6, 45, 0.8  # a t-statistic whose 4th power is 45 counts half
_ZEROS_OF_INTERMITTENT, _ZEROS_OF_CLOSED = 0.25, 0.85  # shares: of the rows, and of one place in the season
_DEMAND_SEASONS = 4  # that show which places in the season are closed
_DEMAND_ROWS, _LATEST_ROWS, _FEWEST_SALES = 365, 120, 20  # the latest give the quantiles, with so many sales


class SeriesStats(NamedTuple):
    """Of one series, or with a leading axis of several."""

    low: np.ndarray  # a forecast below this, or above `high`, is out of proportion
    high: np.ndarray
    slack: np.ndarray  # how far those lie beyond the past, growth aside
    reach: np.ndarray  # how far it tends to move within a horizon
    unit: np.ndarray  # [horizon]: its typical change at each step's place in the season
    fixed: np.ndarray  # [horizon]: the value where it never varies, else NaN
    skew: np.ndarray  # above 0 if its rises are larger than its falls
    demand: np.ndarray  # [GRID]: quantiles over the mean if it is intermittent, else NaN
    trailing_zeros: np.ndarray  # for how many rows it has been 0, if that is unlike it

    @classmethod
    def of(cls, values: np.ndarray, season: int, horizon: int, observed: np.ndarray | None = None) -> Self:
        """From `values` [rows]. `observed` [rows] is False where one was filled in."""
        rows, lowest, highest = len(values), values.min(), values.max()
        size = max(abs(highest), abs(lowest))
        span = highest - lowest if rows >= _FEWEST_ROWS else max(highest - lowest, size)
        slack = span * (1 + min(horizon / rows, rows / (2 * _FEWEST_ROWS))) + _ROUNDING * size
        period = season if rows > season + 2 else 1
        recent = real = values[-max(_RECENT_SEASONS * period, _RECENT_HORIZONS * horizon, _RECENT_ROWS) :]
        if observed is not None and observed[-len(recent) :].sum() > 2:  # filled rows would show no change
            real = np.where(observed[-len(recent) :], recent, np.nan)
        growth = _growth(values, period, horizon)
        unit = _unit(real, period, horizon) if rows > 2 else np.full(horizon, span / 4)
        reach = max(_large_move(real, period, horizon), unit.mean(), abs(growth) / 2)
        low, high = lowest - slack + min(growth, 0), highest + slack + max(growth, 0)
        shape = _fixed(values, period, horizon), _skew(recent, period), _demand(values, period)
        return cls(*map(np.asarray, (low, high, slack, reach, unit, *shape, zeros_at_the_end(values))))

    @classmethod
    def stacked(cls, stats: Sequence["SeriesStats"]) -> Self:
        return cls(*map(np.array, zip(*stats, strict=True)))

    def unshaped(self, unit: np.ndarray) -> Self:
        """With only the range kept, and one `unit` [series] for every step: the intervals are symmetric."""
        even, zero = np.ones_like(self.unit), np.zeros_like(unit)
        flat = self._replace(reach=zero + np.inf, unit=unit[:, None] * even, skew=zero, trailing_zeros=zero)
        return flat._replace(fixed=np.nan * even, demand=np.nan * self.demand)

    @property
    def is_intermittent(self) -> np.ndarray:
        return np.isfinite(self.demand[..., 0])

    def in_range(self, forecasts: np.ndarray) -> np.ndarray:
        """Whether each of `forecasts` [..., series, horizon] is finite, and from `low` to `high`."""
        return (forecasts.min(axis=-1) >= self.low) & (forecasts.max(axis=-1) <= self.high)

    def clip(self, values: np.ndarray, level: float = 0) -> np.ndarray:
        """`values` [..., series, horizon] cut to the range, which is wider for bounds at `level` percent."""
        further = self.slack * np.log10(100 / (100 - level)) / 2
        return np.clip(values, (self.low - further)[..., None], (self.high + further)[..., None])


def to_panel(values: np.ndarray) -> np.ndarray:
    """[ids, steps, targets] → [ids × targets, steps]. `from_panel` undoes it."""
    return values.swapaxes(1, 2).reshape(-1, values.shape[1])


def from_panel(values: np.ndarray, targets: int) -> np.ndarray:
    return values.reshape(-1, targets, values.shape[1]).swapaxes(1, 2)


def _quantile(values: np.ndarray, share: float) -> float:
    """A quantile, several times faster than NumPy's on so few values."""
    return float(np.sort(values)[int(share * len(values))]) if len(values) else 0.0


def _large_move(values: np.ndarray, season: int, horizon: int) -> float:
    """Of late, over the whole seasons that cover a horizon; from a shorter lag, as a random walk would."""
    lag = max(min(math.ceil(horizon / season), len(values) // (2 * season)), 1) * season
    moves = np.abs(values[lag:] - values[:-lag])
    moves = moves[~np.isnan(moves)][-max(_REACH_HORIZONS * lag, _REACH_MOVES) :]
    return _quantile(moves, _REACH_QUANTILE) * max(horizon / lag, 1) ** 0.5


def _growth(values: np.ndarray, season: int, horizon: int) -> float:
    """What a horizon adds if the series goes on multiplying as it did twice in a row, unlike a shift."""
    width = max(season, _LEVEL_ROWS)
    lag = min(horizon, (len(values) - width) // 2)
    if lag < 1:
        return 0.0
    now, before, earlier = (_quantile(values[: len(values) - at][-width:], 0.5) for at in (0, lag, 2 * lag))
    factor = min(now / before, before / earlier) if before and earlier else 1.0
    if factor <= 1:
        return 0.0
    exponent = _GROWTH_MARGIN * min(horizon / lag, _MOST_GROWTH_LAGS)
    return float(np.sign(now) * np.abs(values[-width:]).max() * (factor**exponent - 1))


def _unit(values: np.ndarray, season: int, horizon: int) -> np.ndarray:
    """[horizon]: the mean change from season to season at each step's place, the latest counting most."""
    changes = np.abs(values[season:] - values[:-season])
    if np.isnan(changes).any():
        usual = np.nanmean(changes) if np.isfinite(changes).any() else np.nanstd(values)
        changes = np.where(np.isnan(changes), usual, changes)
    changes = np.minimum(changes, _MOST_CHANGE * _quantile(changes[changes > 0], _LARGE_CHANGE))
    unit = changes.mean()
    # Ever later rows have their say, as far as they differ by more than chance.
    for seasons, least_rows, say in _LATER_ROWS:
        rows = max(seasons * season, least_rows)
        gap = changes[-rows:].mean() - unit
        if rows < len(changes) and gap:
            square = (gap / (unit + gap / 2)) ** 2
            unit += say * gap * square / (square + _GAP_BY_CHANCE * (1 / rows - 1 / len(changes)))
    seasons = len(changes) // season
    if not changes.any() or seasons < 2:
        return np.full(horizon, unit)
    by_season = changes[-seasons * season :].reshape(seasons, season) / changes.mean()
    by_place = by_season.mean(axis=0)
    # Two changes share each value, so there is more chance in their means than if they were independent.
    chance = 2 * by_season.var(axis=0, ddof=1).mean() / seasons
    trust = np.clip(1 - chance / (by_place.var() + 1e-12), 0, seasons / (seasons + 2))
    return unit * (1 + trust * (by_place - 1))[np.arange(horizon) % season]


def _fixed(values: np.ndarray, season: int, horizon: int) -> np.ndarray:
    """[horizon]: the value of each place in the season that keeps it too often for chance, else NaN."""
    if len(values) >= _FEWEST_ROWS and not np.ptp(values):
        return np.full(horizon, values[-1])
    seasons = values[len(values) % season :].reshape(-1, season)
    stays = seasons[1:] == seasons[:-1]
    count, fixed = min(len(stays), _SEASONS_ALIKE), np.full(season, np.nan)
    is_still = stays[-count:].all(axis=0)
    if count >= _FEWEST_ALIKE and is_still.any():
        others = stays[:-count] if is_still.all() else stays[-count:, ~is_still]
        chance = max(others.mean() if others.size else 0, _LEAST_CHANCE)
        if season * chance**count < _BY_CHANCE:
            fixed[is_still] = seasons[-1, is_still]
    return fixed[np.arange(horizon) % season]


def _skew(values: np.ndarray, season: int) -> float:
    """Tukey's g, from the skewness that the level and the season leave, if it is more than chance."""
    width = season if min(season, len(values) // season) >= _SKEW_SEASON else _SKEW_BLOCK
    blocks = values[len(values) % width :].reshape(-1, width)
    if len(blocks) < _FEWEST_BLOCKS or not blocks.any():
        return 0.0
    blocks = blocks / np.abs(blocks).max()
    rest = blocks - blocks.mean(axis=1, keepdims=True)
    rest = np.sort(rest - rest.mean(axis=0), axis=None)
    extremes = len(rest) // _ROWS_AN_EXTREME + 1
    rest = rest.clip(rest[extremes], rest[-1 - extremes])
    spread = rest.std()
    if not spread > _ROUNDING:
        return 0.0
    scores = (rest - rest.mean()) / spread
    thirds = scores**3 / 3 - scores  # a third of the skewness, for each row
    evidence = (thirds.mean() ** 2 * len(rest) / (thirds.var() + 1e-12)) ** 2
    skew = _SKEW_FACTOR * thirds.mean() * evidence / (evidence + _SKEW_EVIDENCE)
    return float(np.clip(skew, -_MOST_SKEW, _MOST_SKEW))


def _demand(values: np.ndarray, season: int) -> np.ndarray:
    """[GRID]: quantiles over the mean if many zeros are scattered (not one closure, nor every night)."""
    recent = values[-max(_DEMAND_SEASONS * season, _DEMAND_ROWS) :]
    if recent.min() == 0 and recent.any():
        is_zero = recent == 0
        if season > 1 and len(recent) >= _DEMAND_SEASONS * season:
            seasons = is_zero[len(recent) % season :].reshape(-1, season)
            is_open = seasons.mean(axis=0) < max(_ZEROS_OF_CLOSED, (1 + seasons.mean()) / 2)
            is_zero = seasons[:, is_open].ravel()
        lengths = runs_of(is_zero)[1]
        longest = lengths.max(initial=0)
        if len(lengths) >= 2 and lengths.sum() - longest >= _ZEROS_OF_INTERMITTENT * (len(is_zero) - longest):
            latest = recent[-_LATEST_ROWS:]
            latest = latest if np.count_nonzero(latest) >= _FEWEST_SALES else recent
            return np.sort(latest)[(np.array(GRID) * len(latest)).astype(int)] / latest.mean()
    return np.full(len(GRID), np.nan)
