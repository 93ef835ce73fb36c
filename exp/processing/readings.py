"""What else may follow while the rows cannot tell what an anomaly is. An interval holds that too."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.processing.anomalies import Anomaly, Kind

_EVEN, _EVEN_ROWS = 0.5, 4  # a new level is as likely to end as to last for so many rows, and then ever less
_WILD, _CHANCE_OF_WILD = 10, 0.05  # a row of so many times any before it is most likely a mistake
_SEASONS = 3  # before an anomaly, whose range stands for the old level


def may_return(anomaly: Anomaly, rows: int, cycles: Sequence[int], horizon: int) -> list[int]:
    """The cycles that would bring it back within the horizon, and that the rows show only that once."""
    return [
        own
        for own in cycles
        if anomaly.first < own < rows + horizon - anomaly.first and anomaly.stop + own > rows
    ]


def other_readings(
    values: np.ndarray, anomalies: Sequence[Anomaly], cycles: Sequence[int], horizon: int
) -> np.ndarray:
    """[3, horizon]: the lowest and the highest value by any reading of `values` as read, and their chance.

    `cycles` start with the season. A step that is in no doubt has NaN.
    """
    rows, readings = len(values), np.full((3, horizon), np.nan)

    def hold(anomaly: Anomaly, steps: np.ndarray, paths: np.ndarray, chance: float) -> None:
        is_wild = np.abs(values[anomaly.first]) > _WILD * np.abs(values[: anomaly.first]).max()
        chance = _CHANCE_OF_WILD if is_wild and anomaly.kind is Kind.SPIKE else chance
        readings[0, steps] = np.fmin(readings[0, steps], paths.min(axis=0))
        readings[1, steps] = np.fmax(readings[1, steps], paths.max(axis=0))
        readings[2, steps] = np.fmax(readings[2, steps], chance)

    lasting = [one for one in anomalies if one.stop == rows]
    if lasting:  # a shift or a promotion, an unfinished period or a fall: the old level, and the new
        latest = max(lasting, key=lambda one: one.first)
        before, age, steps = values[: latest.first], rows - latest.first, np.arange(horizon)
        period = cycles[0] if len(before) >= cycles[0] else 1
        old = before[len(before) % period :].reshape(-1, period)[-_SEASONS:]
        paths = old[:, (age + steps) % period]
        if latest.kind is not Kind.SHIFT:
            usual, now = paths.mean(axis=0), old[:, (age - 1) % period].mean()
            moved = usual * values[-1] / now if min(now, values.min()) > 0 else usual + values[-1] - now
            is_discarded = latest.kind in (Kind.UNFINISHED, Kind.SPIKE)  # then the old level is the forecast
            paths = np.vstack([paths[: 0 if is_discarded else None], moved, np.full(horizon, values[-1])])
        hold(latest, steps, paths, _EVEN * min(_EVEN_ROWS / age, 1) ** 2)
    past = [one for one in anomalies if one.stop < rows and one.kind is not Kind.SHIFT]
    for one in past:
        for cycle in may_return(one, rows, cycles, horizon):  # a spike or a season: it, and the row before it
            sources = np.arange(max(one.first, rows - cycle), min(one.stop, rows + horizon - cycle))
            paths = np.stack([values[sources], np.full(len(sources), values[one.first - 1])])
            hold(one, sources + cycle - rows, paths, _EVEN / len(past))
    return readings
