"""What else may follow while the rows cannot tell what an anomaly is. An interval holds that too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.processing.anomalies import Anomaly, Kind

_EVEN, _EVEN_ROWS = 0.5, 4  # a new level is as likely to end as to last for so many rows, and then ever less
_EVEN_DAYS = 1, 124  # the least and the most that those rows span, as a promotion does
_WILD, _CHANCE_OF_WILD = 10, 0.05  # a row of so many times any before it is most likely a mistake
_MOST_SEASONS, _OLD_ROWS = 3, 21  # before an anomaly, that stand for the old level
_YEARS = 364, 365  # days: by weekday, and by date


class Outlook(NamedTuple):
    values: np.ndarray  # [rows], as read
    season: int
    step_days: float
    horizon: int

    def may_return(self, anomaly: Anomaly) -> list[int]:
        """The cycles that would bring it back within the horizon, and that the rows show only that once."""
        rows, first = len(self.values), anomaly.first
        cycles = (self.season, *(_YEARS if self.step_days == 1 else ()))
        return [own for own in cycles if max(first, rows - anomaly.stop) < own < rows + self.horizon - first]

    def readings(self, anomalies: Sequence[Anomaly]) -> np.ndarray:
        """[3, horizon]: the lowest and the highest value by any reading, and their chance; else NaN."""
        values, rows, readings = self.values, len(self.values), np.full((3, self.horizon), np.nan)

        def hold(anomaly: Anomaly, steps: np.ndarray, paths: np.ndarray, chance: float) -> None:
            is_wild = np.abs(values[anomaly.first]) > _WILD * np.abs(values[: anomaly.first]).max()
            chance = _CHANCE_OF_WILD if is_wild and anomaly.kind is Kind.SPIKE else chance
            readings[0, steps] = np.fmin(readings[0, steps], paths.min(axis=0))
            readings[1:, steps] = np.fmax(
                readings[1:, steps], [paths.max(axis=0), np.full(len(steps), chance)]
            )

        lasting = [one for one in anomalies if one.stop == rows]
        if lasting:
            latest = max(lasting, key=lambda one: one.first)
            even = max(np.clip(_EVEN_ROWS, *np.divide(_EVEN_DAYS, self.step_days or 1)), 1)
            chance = _EVEN * min(even / (rows - latest.first), 1) ** 2
            hold(latest, np.arange(self.horizon), self._levels(latest), chance)
        past = [one for one in anomalies if one.stop < rows and one.kind is not Kind.SHIFT]
        for one in past:
            for cycle in self.may_return(one):  # a spike or a season: it, and the row before it
                sources = np.arange(max(one.first, rows - cycle), min(one.stop, rows + self.horizon - cycle))
                paths = np.stack([values[sources], np.full(len(sources), values[one.first - 1])])
                hold(one, sources + cycle - rows, paths, _EVEN / len(past))
        return readings

    def _levels(self, lasting: Anomaly) -> np.ndarray:
        """[paths, horizon] at the old level and at the new one, less that which is the forecast anyway."""
        values, before = self.values, self.values[: lasting.first]
        period, age = self.season if len(before) >= self.season else 1, len(values) - lasting.first
        old = before[len(before) % period :].reshape(-1, period)[
            -np.clip(_OLD_ROWS // period, 1, _MOST_SEASONS) :
        ]
        paths = old[:, (age + np.arange(self.horizon)) % period]
        if lasting.kind is Kind.SHIFT:
            return paths
        usual, now = paths.mean(axis=0), old[:, (age - 1) % period].mean()
        moved = usual * values[-1] / now if min(now, values.min()) > 0 else usual + values[-1] - now
        is_discarded = lasting.kind in (Kind.UNFINISHED, Kind.SPIKE)
        return np.vstack([moved, np.full(self.horizon, values[-1]) if is_discarded else paths])
