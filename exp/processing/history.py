"""One series up to an origin, and all that is decided from it before any forecaster sees it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from distdf.exp.processing import covariates
from distdf.exp.processing.anomalies import Anomaly, Kind, find_anomalies, find_doubts, launch_of
from distdf.exp.processing.options import ProcessingOptions
from distdf.exp.processing.repair import Outlook, filled, repaired
from distdf.exp.processing.running_totals import RunningTotal, increments_of
from distdf.exp.processing.series_stats import SeriesStats

CIRCLE = 360
_NEAR_NORTH, _FEWEST_NEAR, _FEWEST_CROSSINGS = 60, 5, 3  # degrees; rows just before north; steps across it
_SHARE_CROSSING = 1 / 6  # of the changes by over half a circle; in even noise from 0 to 360, it is 1/9
_BEARING_ROWS = 48  # the latest, which show where an angle points
_FEWEST_SPIKES = 3
_ALIKE = 0.35  # a change of this share of a jump repeats it
_MOST_ON_A_HOLIDAY = 10  # a rise by this factor is an anomaly even then
_CALENDAR = (30.4, 3), (365.25, 1.5), (365.25, 35)  # days, and how far a month's end, a date or Easter moves
_BY_CHANCE, _LEAST_CYCLES = 0.08, 1 / 3  # twins are sure against such odds, in this share of all cycles


class Prepared(NamedTuple):
    """What is forecast for a history: its last rows, repaired. Anomalies count from the first of those."""

    values: np.ndarray  # [rows]: the increments, if there is a `total`
    unrepaired: np.ndarray
    observed: np.ndarray  # [rows], False where a value was filled in or discarded
    known: np.ndarray  # [rows + horizon, covariates], with the plan held near the past
    is_far_plan: np.ndarray  # [covariates]: whether that changed it
    closed: np.ndarray  # [horizon]: whether a switch that always meant 0 is set
    anomalies: list[Anomaly]
    repairs: list[Anomaly]  # those of them that were acted on
    spikes: np.ndarray  # what was taken from the rows of spikes, in rising order
    total: RunningTotal | None
    bearing: float | None  # of an angle: its values were turned to lie within 180° of this

    @property
    def lost_mean(self) -> float:
        """What the spikes added to the mean, if there were enough to go on coming."""
        is_many = len(self.spikes) >= _FEWEST_SPIKES
        return self.spikes[1:-1].mean() * len(self.spikes) / len(self.values) if is_many else 0.0

    def lost_quantile(self, level: float) -> float:
        """The quantile of what spikes added to the rows: 0, unless they are more than that tail holds."""
        rank = round(min(level, 1 - level) * (len(self.values) - 1))
        if rank >= len(self.spikes):
            return 0.0
        return max(self.spikes[-1 - rank], 0) if level > 0.5 else min(self.spikes[rank], 0)

    def restore(self, forecast: np.ndarray) -> np.ndarray:
        """A `forecast` [horizon, 1 + levels] of `values` as one of the history. Quantiles do not add up."""
        forecast = np.where(self.closed[:, None], 0, forecast)
        if self.total:
            forecast[:, 0], forecast[:, 1:] = self.total.accumulate(forecast[:, 0]), np.nan
        return forecast

    def stats(self, season: int) -> SeriesStats:
        stats = SeriesStats.of(self.values, season, len(self.closed), self.observed)
        if self.total:
            return self.total.stats(stats)
        low, high = stats.low + min(self.lost_mean, 0), stats.high + max(self.lost_mean, 0)
        low = np.minimum(low, 0) if self.closed.any() else low
        # A wide interval may reach a spike, if another was about as large.
        slack = 2 * np.sort(np.abs(self.spikes))[:-1].max(initial=stats.slack / 2)
        return stats._replace(low=low, high=high, slack=slack, fixed=np.where(self.closed, 0, stats.fixed))


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """One target of one id as it was read. It holds no value after its origin, so no decision can see one."""

    values: np.ndarray  # [rows]
    observed: np.ndarray  # [rows], False where a value was filled in
    known: np.ndarray  # [rows + horizon, covariates]
    season: int
    times: np.ndarray | None = None  # [rows + horizon], on the wall clock
    step_days: float = 0.0
    holidays: int = 0  # how many of the last covariates count holidays
    options: ProcessingOptions = dataclasses.field(default_factory=ProcessingOptions)
    is_unfinished: bool = False  # whether other series show that its last row is

    @property
    def horizon(self) -> int:
        return len(self.known) - len(self.values)

    def cut(self, shift: int) -> "History":
        """As it was `shift` rows ago."""
        if not shift:
            return self
        past = {name: getattr(self, name)[:-shift] for name in ("values", "observed", "known")}
        times = None if self.times is None else self.times[:-shift]
        return dataclasses.replace(self, **past, times=times, is_unfinished=False)

    def prepared(self, transforms: bool = True) -> Prepared:
        """Without `transforms`, as for a trained model, closed days, totals and angles stay as they are."""
        values, observed, rows = self.values, self.observed, len(self.values)
        closed = covariates.closed_rows(values, observed, self.known)
        total = bearing = None
        if transforms:
            values, observed = filled(values, closed[:rows], self.season), observed & ~closed[:rows]
            bearing = _bearing_of(values)
            if bearing is not None:
                values = turned(values, bearing)
            elif found := increments_of(values, observed, self.times, self.horizon, self.season):
                total, values, observed = found
        launch = launch_of(values)
        raw, observed = values[launch:], observed[launch:]
        with np.errstate(all="ignore"):
            found_here = find_anomalies(raw, self.season, self._comes_again)
        anomalies = [one for one in found_here if _is_seen(one, observed)]
        anomalies += [Anomaly(Kind.UNFINISHED, len(raw) - 1, len(raw))] if self.is_unfinished else []
        repairs = [one for one in anomalies if not self._outlook(raw).keeps(one, self.options)]
        values, is_missing, spikes = repaired(raw, repairs, self.season)
        known = covariates.near_the_past(self.known[rows - len(raw) :], values, self.season)
        return Prepared(
            values,
            raw,
            observed & ~is_missing,
            known,
            (known[len(raw) :] != self.known[rows:]).any(axis=0),
            closed[rows:],
            anomalies,
            repairs,
            np.sort(spikes[: 0 if total else None]),
            total,
            bearing,
        )

    def readings(self, own: Prepared) -> np.ndarray:
        """The `Outlook.readings` of this history, which was prepared as `own`. A running total has none."""
        with np.errstate(all="ignore"):
            doubts = find_doubts(own.unrepaired, self.season, self._comes_again)
        firsts = {one.first for one in own.anomalies}
        doubts = [one for one in doubts if _is_seen(one, own.observed) and one.first not in firsts]
        return self._outlook(own.unrepaired).readings([] if own.total else own.anomalies + doubts)

    def _outlook(self, values: np.ndarray) -> Outlook:
        return Outlook(values, self.season, self.step_days, self.horizon)

    def _comes_again(self, row: int, changes: np.ndarray) -> bool:
        """Whether a jump is repeated a season, a month or a year apart, or has a covariate's change."""
        first, shares = len(self.values) - len(changes), changes / changes[row]
        alike = np.flatnonzero(shares > _ALIKE)
        cycles: list[tuple] = [(alike, own * self.season, 0.5, 1.0) for own in (1, 2) if self.season > 1]
        if self.times is not None:
            days = (self.times[first + alike] - self.times[0]) / np.timedelta64(1, "D")
            cycles += [(days, *own, self.step_days) for own in _CALENDAR if self.step_days < own[1]]
        for places, length, slack, step in cycles:
            twins = places + np.array([[-length], [length]])
            has_twin = (places.searchsorted(twins + slack) > places.searchsorted(twins - slack)).any(axis=0)
            # Among many jumps, some are a cycle apart by chance. Then most of them must be.
            chance = 1 - (1 - (len(alike) - 1) / len(changes)) ** (4 * slack / step)
            is_sure = chance < _BY_CHANCE and has_twin.sum() >= _LEAST_CYCLES * len(changes) * step / length
            if has_twin[alike == row].any() and (is_sure or has_twin.mean() > (1 + chance) / 2):
                return True
        known = self.known[first : first + len(changes)]
        moves = np.abs(np.diff(known, axis=0, prepend=known[:1]))
        if self.holidays and self.step_days <= 7 and moves[row, -self.holidays :].any():
            return bool(changes[row] < np.log(_MOST_ON_A_HOLIDAY) or self.values.min() < 0)
        for move in moves.T[moves[row] > 0]:
            others = np.flatnonzero(move >= move[row] / 2)
            if len(others) <= 2 or np.median(np.abs(shares[others])) > _ALIKE / 3:
                return True
        return False


def _is_seen(anomaly: Anomaly, observed: np.ndarray) -> bool:
    """Whether most of its rows are real, as those of a sparse column are not."""
    return bool(observed[anomaly.first : anomaly.stop].mean() >= 0.5)


def turned(degrees: np.ndarray, bearing: float) -> np.ndarray:
    """The same directions, within half a circle of `bearing`."""
    return degrees - CIRCLE * np.round((degrees - bearing) / CIRCLE)


def _bearing_of(values: np.ndarray) -> float | None:
    """The recent direction, if `values` are degrees: their largest changes are short steps across north."""
    is_near = values > CIRCLE - _NEAR_NORTH / 3
    if values.max() > CIRCLE or values.min() < 0 or np.count_nonzero(is_near) < _FEWEST_NEAR:
        return None
    changes = np.abs(np.diff(values))
    # What is switched between exactly 0 and about 350 is no angle.
    crosses = (changes > CIRCLE - _NEAR_NORTH) & (np.minimum(values[1:], values[:-1]) > 0)
    if crosses.sum() < max(_FEWEST_CROSSINGS, _SHARE_CROSSING * np.count_nonzero(changes > CIRCLE / 2)):
        return None
    return float(np.angle(np.exp(1j * np.radians(values[-_BEARING_ROWS:])).sum(), deg=True) % CIRCLE)
