"""What a series' own past says of any forecast of it: how far it can go, and where it is uncertain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.processing.anomalies import runs_of, zeros_at_the_end
from distdf.exp.processing.quantiles import GRID

_FEWEST_ROWS = 8  # fewer show neither a range nor that a series never varies
_SEASONS_ALIKE = 14  # a place in the season that kept its value so often keeps it
_ZEROS_OF_INTERMITTENT = 0.25


class Survey(NamedTuple):
    """Of one series, or with a leading axis of several."""

    low: np.ndarray  # a forecast below this, or above `high`, is out of proportion
    high: np.ndarray
    slack: np.ndarray  # how far those lie beyond the past, growth aside
    reach: np.ndarray  # how far it tends to move within a horizon
    unit: np.ndarray  # [horizon]: its typical change at each step's place in the season
    fixed: np.ndarray  # [horizon]: the value where it never varies, else NaN
    lean: np.ndarray  # above 0 if its rises are larger than its falls
    demand: np.ndarray  # [GRID]: quantiles over the mean if it is intermittent, else NaN
    stopped: np.ndarray  # for how many rows it has been 0, if that is unlike it

    @classmethod
    def of(
        cls, values: np.ndarray, season: int, horizon: int, observed: np.ndarray | None = None
    ) -> "Survey":
        rows, lowest, highest = len(values), values.min(), values.max()
        span = highest - lowest if rows >= _FEWEST_ROWS else max(highest - lowest, abs(highest), abs(lowest))
        slack = span * (1 + min(horizon / rows, rows / 16)) + 1e-9 * max(abs(highest), abs(lowest))
        period = season if rows > season + 2 else 1
        recent = values[-max(28 * period, 4 * horizon, 200) :]
        growth, fixed = _growth(values, period, horizon), _fixed(values, period, horizon)
        # Filled rows repeat others, and so would show no change.
        real = (
            recent
            if observed is None or observed[-len(recent) :].sum() < 3
            else np.where(observed[-len(recent) :], recent, np.nan)
        )
        unit = _unit(real, period, horizon) if rows > 2 else np.full(horizon, span / 4)
        lag = max(min(-(-horizon // period), len(recent) // (2 * period)), 1) * period
        moves = np.abs(real[lag:] - real[:-lag])
        moves = moves[~np.isnan(moves)][-max(8 * lag, 30) :]
        reach = max(_share_of(moves, 0.75) * max(horizon / lag, 1) ** 0.5, unit.mean(), abs(growth) / 2)
        parts = lowest - slack + min(growth, 0), highest + slack + max(growth, 0), slack, reach, unit, fixed
        return cls(
            *map(
                np.asarray, (*parts, _lean(recent, period), _demand(values, period), zeros_at_the_end(values))
            )
        )

    @classmethod
    def stacked(cls, surveys: Sequence["Survey"]) -> "Survey":
        return cls(*map(np.array, zip(*surveys, strict=True)))

    def evenly(self, unit: float) -> "Survey":
        """With one `unit` for every step, and no shape."""
        even = np.ones_like(self.unit)
        return self._replace(
            reach=np.asarray(np.inf),
            unit=unit * even,
            fixed=np.nan * even,
            lean=0 * self.lean,
            stopped=0 * self.stopped,
            demand=np.nan * self.demand,
        )

    def including(self, centre: np.ndarray, reach: np.ndarray) -> "Survey":
        """With room for that range too, where it is not NaN."""
        low, high = np.fmin(self.low, centre - reach), np.fmax(self.high, centre + reach)
        return self._replace(low=low, high=high, slack=np.fmax(self.slack, reach))

    @property
    def is_intermittent(self) -> np.ndarray:
        return np.isfinite(self.demand[..., 0])

    def admits(self, forecasts: np.ndarray) -> np.ndarray:
        """Whether each of `forecasts` [..., series, horizon] is finite and in proportion."""
        return (forecasts.min(axis=-1) >= self.low) & (forecasts.max(axis=-1) <= self.high)

    def confined(self, values: np.ndarray, level: float = 0) -> np.ndarray:
        """The bounds of an interval at `level` percent may go further than a forecast."""
        further = self.slack * np.log10(100 / (100 - level)) / 2
        return np.clip(values, (self.low - further)[..., None], (self.high + further)[..., None])


def by_line(values: np.ndarray) -> np.ndarray:
    """[series, steps, targets] → [series × targets, steps]"""
    return values.swapaxes(1, 2).reshape(-1, values.shape[1])


def from_lines(values: np.ndarray, targets: int) -> np.ndarray:
    return values.reshape(-1, targets, values.shape[1]).swapaxes(1, 2)


def _share_of(values: np.ndarray, share: float) -> float:
    """A quantile, several times faster than NumPy's on so few values."""
    return float(np.sort(values)[int(share * len(values))]) if len(values) else 0.0


def _growth(values: np.ndarray, season: int, horizon: int) -> float:
    """What it adds if it goes on multiplying as it has, twice in a row: a shift does not."""
    width = max(season, 3)
    lag = min(horizon, (len(values) - width) // 2)
    if lag < 1:
        return 0.0
    now, before, earlier = (
        _share_of(values[: len(values) - back][-width:], 0.5) for back in (0, lag, 2 * lag)
    )
    if not (before and earlier) or (factor := min(now / before, before / earlier)) <= 1:
        return 0.0
    return float(
        np.sign(now) * np.abs(values[-width:]).max() * (factor ** (1.25 * min(horizon / lag, 2)) - 1)
    )


def _unit(values: np.ndarray, season: int, horizon: int) -> np.ndarray:
    """The mean change from season to season, the latest counting most, and none for more than a few."""
    changes = np.abs(values[season:] - values[:-season])
    if np.isnan(changes).any():
        usual = np.nanmean(changes) if np.isfinite(changes).any() else np.nanstd(values)
        changes = np.where(np.isnan(changes), usual, changes)
    changes = np.minimum(changes, 3 * _share_of(changes[changes > 0], 0.7))
    unit = changes.mean()
    # Ever later rows have their say, as far as they differ by more than chance.
    for rows, say in (max(4 * season, 48), 0.9), (max(2 * season, 16), 0.3):
        if rows < len(changes) and (gap := changes[-rows:].mean() - unit):
            square = (gap / (unit + gap / 2)) ** 2
            unit += say * gap * square / (square + 5 * (1 / rows - 1 / len(changes)))
    if not changes.any() or (seasons := len(changes) // season) < 2:
        return np.full(horizon, unit)
    by_season = changes[-seasons * season :].reshape(seasons, season) / changes.mean()
    by_place = by_season.mean(axis=0)
    # Two changes share each value, so there is more chance in their means than if they were independent.
    chance = 2 * by_season.var(axis=0, ddof=1).mean() / seasons
    trust = np.clip(1 - chance / (by_place.var() + 1e-12), 0, seasons / (seasons + 2))
    return unit * (1 + trust * (by_place - 1))[np.arange(horizon) % season]


def _fixed(values: np.ndarray, season: int, horizon: int) -> np.ndarray:
    """Among many zeros, or a few whole numbers, a place in the season may keep its value by chance."""
    if len(values) >= _FEWEST_ROWS and not np.ptp(values):
        return np.full(horizon, values[-1])
    seasons = values[len(values) % season :].reshape(-1, season)
    stays = seasons[1:] == seasons[:-1]
    count, fixed = min(len(stays), _SEASONS_ALIKE), np.full(season, np.nan)
    if count >= 3 and (is_still := stays[-count:].all(axis=0)).any():
        others = stays[:-count] if is_still.all() else stays[-count:, ~is_still]
        chance = max(others.mean() if others.size else 0, 0.1)
        if season * chance**count < 1e-3:
            fixed[is_still] = seasons[-1, is_still]
    return fixed[np.arange(horizon) % season]


def _lean(values: np.ndarray, season: int) -> float:
    """Tukey's g, from the skewness that the level and the season leave, if it is more than chance."""
    width = season if season >= 5 and len(values) >= 5 * season else 8
    blocks = values[len(values) % width :].reshape(-1, width)
    if len(blocks) < 3 or not blocks.any():
        return 0.0
    blocks = blocks / np.abs(blocks).max()
    rest = blocks - blocks.mean(axis=1, keepdims=True)
    rest = np.sort(rest - rest.mean(axis=0), axis=None)
    rest = rest.clip(*rest[[len(rest) // 100 + 1, -2 - len(rest) // 100]])
    if not (spread := rest.std()) > 1e-9:
        return 0.0
    scores = (rest - rest.mean()) / spread
    thirds = scores**3 / 3 - scores  # a third of the skewness, for each row
    evidence = (thirds.mean() ** 2 * len(rest) / (thirds.var() + 1e-12)) ** 2
    return float(np.clip(1.6 * thirds.mean() * evidence / (evidence + 45), -0.8, 0.8))


def _demand(values: np.ndarray, season: int) -> np.ndarray:
    """Intermittent means many zeros that are scattered: neither one closure, nor every night."""
    recent = values[-max(4 * season, 365) :]
    if recent.min() == 0 and recent.any():
        is_zero = recent == 0
        if len(recent) >= 4 * season > 4:
            seasons = is_zero[len(recent) % season :].reshape(-1, season)
            is_zero = seasons[:, seasons.mean(axis=0) < max(0.85, (1 + seasons.mean()) / 2)].ravel()
        lengths = runs_of(is_zero)[1]
        longest = lengths.max(initial=0)
        if len(lengths) >= 2 and lengths.sum() - longest >= _ZEROS_OF_INTERMITTENT * (len(is_zero) - longest):
            latest = recent[-120:] if np.count_nonzero(recent[-120:]) >= 20 else recent
            return np.sort(latest)[(np.array(GRID) * len(latest)).astype(int)] / latest.mean()
    return np.full(len(GRID), np.nan)
