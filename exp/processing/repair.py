"""What is done about anomalies and ignored periods: repairs, the readings that intervals hold, and notes."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distdf.data_provider import DAY, Table, fill_by_season
from distdf.exp.errors import UsageError
from distdf.exp.processing.anomalies import Anomaly, Kind
from distdf.exp.processing.options import ProcessingOptions

_EVEN, _EVEN_ROWS = 0.5, 4  # a new level is as likely to end as to last for so many rows, and then ever less
_EVEN_DAYS = 1, 124  # the least and the most that those rows span, as a promotion does
_WILD, _CHANCE_OF_WILD = 10, 0.05  # a row of so many times any before it is most likely a mistake
_MOST_SEASONS, _OLD_ROWS = 3, 21  # before an anomaly, that stand for the old level
_YEARS = 364, 365  # days: by weekday, and by date
_MOST_NAMED = 3
_TITLES = {
    Kind.UNFINISHED: "The last value looks like an unfinished period",
    Kind.SPIKE: "A spike",
    Kind.SHIFT: "The level shifts",
    Kind.ZEROS: "The last rows are zeros",
    Kind.CLOSURE: "A closure or an outage",
    Kind.SURGE: "A surge",
}


class Outlook(NamedTuple):
    """What else may follow a series while its rows cannot tell what an anomaly is."""

    values: np.ndarray  # [rows], as read
    season: int
    step_days: float
    horizon: int

    def may_return(self, anomaly: Anomaly) -> list[int]:
        """The cycles that would bring it back within the horizon, and that the rows show only that once."""
        rows, first = len(self.values), anomaly.first
        cycles = (self.season, *(_YEARS if self.step_days == 1 else ()))
        return [own for own in cycles if max(first, rows - anomaly.stop) < own < rows + self.horizon - first]

    def keeps(self, anomaly: Anomaly, options: ProcessingOptions) -> bool:
        """Whether its rows stay as they are: by a flag, or as they may well be real."""
        if anomaly.kind is Kind.UNFINISHED:
            return options.keep_last
        if options.keep_outliers or anomaly.kind in (Kind.SPIKE, Kind.SHIFT):
            return options.keep_outliers
        # It may be a season, or the new level if it goes on. Among other zeros, a run of them may be chance.
        others = np.delete(self.values, slice(anomaly.first, anomaly.stop))
        return bool(self.may_return(anomaly)) or anomaly.stop == len(self.values) or not others.all()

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


def repaired(values: np.ndarray, anomalies: Sequence[Anomaly], season: int) -> tuple[np.ndarray, ...]:
    """`values` with the rows before each shift moved, and other anomalies filled in.

    Also where those were, and what was taken from each row of a spike.
    """
    is_missing, is_spike = np.zeros((2, len(values)), bool)
    for anomaly in anomalies:
        if anomaly.kind is Kind.SHIFT:
            before, after = np.split(values, [anomaly.first])
            values = np.concatenate([before * anomaly.factor + anomaly.offset, after])
        else:
            is_missing[anomaly.first : anomaly.stop] = True
            is_spike[anomaly.first : anomaly.stop] = anomaly.kind is Kind.SPIKE
    usual = filled(values, is_missing, season)
    return usual, is_missing, values[is_spike] - usual[is_spike]


def without_ignored(table: Table, edges: Sequence[str]) -> Table:
    """The table with the periods of `--ignore` filled in, as if they had been missing, and a note."""
    if not edges:
        return table
    ignored, values = _ignored_rows(table, edges), table.values.copy()
    observed = np.ones(values.shape, bool) if table.observed is None else table.observed.copy()
    for _, start, stop in table.series:
        for channel, own in enumerate(values[start:stop].T):
            rows = slice(start + np.count_nonzero(np.isnan(own)), stop)
            if not ignored[rows].all():  # else it has nothing else to be forecast from
                values[rows, channel] = filled(values[rows, channel], ignored[rows], table.season)
                observed[rows, channel] &= ~ignored[rows]
    count = int(ignored.sum())
    note = f"--ignore: {count:,} {'row counts' if count == 1 else 'rows count'} as missing."
    return dataclasses.replace(table, values=values, observed=observed, notes=[*table.notes, note])


def _ignored_rows(table: Table, edges: Sequence[str]) -> np.ndarray:
    """Which rows lie in the periods of `--ignore`. An END such as 2020-06 includes all of it."""
    ignored = np.zeros(len(table.values), bool)
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        stamps = table.index if table.times is None else table.times.tz_localize(None)
        first, last = _period(start, table)[0], _period(end, table)[1]
        if first > last:
            raise UsageError(f"--ignore takes START before END, not {start} {end}.")
        ignored |= (stamps >= first) & (stamps <= last)
    if ignored.all():
        raise UsageError(f"--ignore {' '.join(edges)} leaves no row. Give a shorter period.")
    return ignored


def _period(text: str, table: Table) -> tuple[Any, Any]:
    """The first and the last instant that `text` names."""
    try:
        if table.times is None:
            return np.float64(text), np.float64(text)
        if not re.match(r"\d{4}(-|$)", text):
            raise ValueError
        start = np.datetime64(text)  # its unit is as fine as the text
        return start.astype("M8[us]"), (start + 1).astype("M8[us]") - 1
    except ValueError:
        dates = "dates such as 2020-03, 2020-03-15 or 2020-03-15T14:00"
        form = "step numbers" if table.times is None else dates
        raise UsageError(f"--ignore takes {form}, not {text!r}.") from None


def filled(values: np.ndarray, missing: np.ndarray, season: int) -> np.ndarray:
    """`values` [rows] with the `missing` ones taken from the rows before them."""
    if not missing.any():
        return values
    column = np.where(missing, np.nan, values)[:, None]
    for ordered in (column, column[::-1]):  # the first rows have only later ones to go by
        fill_by_season(ordered, np.zeros(len(values), np.int64), [season])
    return column[:, 0]


def note_on(table: Table, found: list[tuple[str, int, Anomaly]], is_repaired: bool) -> str:
    """On anomalies of one kind, each with its series' name and the table's row that it counts from."""
    layout = table.layout

    def stamp(row: int) -> str:
        at = table.index[row]
        if not isinstance(at, pd.Timestamp):
            return f"{at:.15g}"
        text = at.tz_localize(None).isoformat()
        return re.sub("T00:00:00$" if layout.step.length >= DAY else r"(?<=:\d\d):00$", "", text)

    def place(name: str, start: int, anomaly: Anomaly) -> str:
        first, last = stamp(start + anomaly.first), stamp(start + anomaly.stop - 1)
        is_one = first == last or anomaly.kind is Kind.SHIFT
        return f"{name} at {first}" if is_one else f"{name} from {first} to {last}"

    _, start, anomaly = found[0]
    places = "; ".join(place(*one) for one in found[:_MOST_NAMED])
    places += f"; and {len(found) - _MOST_NAMED:,} more" if len(found) > _MOST_NAMED else ""
    ignore = f"--ignore {stamp(start + anomaly.first)} {stamp(start + anomaly.stop - 1)}"
    said = f"{_TITLES[anomaly.kind]}: {places}."
    if not is_repaired:
        return f"{said} These rows are used. To treat them as missing, add {ignore}"
    if anomaly.kind is Kind.SHIFT:
        moved = "The earlier rows are moved to the new level, unless you add --keep_outliers 1."
        return f"{said} {moved} If it will not last, add {ignore}"
    flag = "keep_last" if anomaly.kind is Kind.UNFINISHED else "keep_outliers"
    return f"{said} It counts as missing. If it is real, add --{flag} 1"
