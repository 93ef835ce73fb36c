"""What is done about anomalies and ignored periods, and the notes that name them."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider import DAY, Table, fill_by_season
from distdf.exp.errors import UsageError
from distdf.exp.processing.anomalies import Anomaly, Kind
from distdf.exp.processing.options import ProcessingOptions

_MOST_NAMED = 3
_TITLES = {
    Kind.UNFINISHED: "The last value looks like an unfinished period",
    Kind.SPIKE: "A spike",
    Kind.SHIFT: "The level shifts",
    Kind.ZEROS: "The last rows are zeros",
    Kind.CLOSURE: "A closure or an outage",
    Kind.SURGE: "A surge",
}


def is_kept(anomaly: Anomaly, values: np.ndarray, options: ProcessingOptions, may_return: bool) -> bool:
    """Whether its rows of `values` stay as they are: by a flag, or as they may well be real."""
    if anomaly.kind is Kind.UNFINISHED:
        return options.keep_last
    if options.keep_outliers or anomaly.kind in (Kind.SPIKE, Kind.SHIFT):
        return options.keep_outliers
    # It may be a season, or the new level if it goes on. Among other zeros, a run of them may be chance.
    others = np.delete(values, slice(anomaly.first, anomaly.stop))
    return may_return or anomaly.stop == len(values) or not others.all()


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
