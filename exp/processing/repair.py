"""A table's anomalies: each is named in a note, and those that would mislead a forecast are repaired."""

import dataclasses
import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider import DAY, Table, fill_by_season
from distdf.exp.errors import UsageError
from distdf.exp.processing.anomalies import Anomaly, Kind, find_anomalies
from distdf.exp.processing.options import ProcessingOptions

_MOST_NAMED = 3
_ALIKE = 0.35  # a change of this share of a jump repeats it
_MOST_ON_A_HOLIDAY = 10  # a rise by this factor is an anomaly even then
_MONTH, _YEAR = (30.4, 3), (365.25, 35)  # days, and by how many a month's end or Easter moves
# What is said of each kind, and the flag that keeps it if it is repaired.
_WORDS = {
    Kind.UNFINISHED: ("The last value looks like an unfinished period", "counts as missing", "keep_last"),
    Kind.SPIKE: ("A spike", "counts as missing", "keep_outliers"),
    Kind.SHIFT: ("The level shifts", "earlier rows are moved to the new level", "keep_outliers"),
    Kind.ZEROS: ("The last rows are zeros", "", ""),
    Kind.CLOSURE: ("A closure or an outage", "", ""),
    Kind.SURGE: ("A surge", "", ""),
}


def repair_anomalies(
    table: Table, starts: np.ndarray, stops: np.ndarray, processing: ProcessingOptions
) -> tuple[Table, list[str]]:
    """The table to forecast from, and notes. Its series lie in rows `starts` to `stops`."""
    ignored, values, observed = ignored_rows(table, processing.ignore), table.values, table.observed
    repaired = {kind for kind, (*_, flag) in _WORDS.items() if flag and not getattr(processing, flag)}
    found: dict[Kind, list[tuple[int, int, Anomaly]]] = defaultdict(list)
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        rows = slice(start, stop)
        explains = functools.partial(_comes_again, table, rows)
        for channel in range(values.shape[1]):
            # A series that lies wholly in an ignored period has nothing else to be forecast from.
            missing = ignored[rows] & ~ignored[rows].all()
            own = _filled(table.values[rows, channel], missing, table.season)
            with np.errstate(all="ignore"):
                anomalies = find_anomalies(own, table.season, explains) if channel in table.targets else []
            for anomaly in anomalies:
                if not missing[anomaly.first : anomaly.stop].all():
                    found[anomaly.kind].append((start, channel, anomaly))
                if anomaly.kind is Kind.SHIFT and anomaly.kind in repaired:
                    before, after = np.split(own, [anomaly.first])
                    own = np.concatenate([before * anomaly.factor + anomaly.offset, after])
                elif anomaly.kind in repaired:
                    missing[anomaly.first : anomaly.stop] = True
            if missing.any() or any(anomaly.kind in repaired for anomaly in anomalies):
                if values is table.values or observed is None:
                    values = values.copy()
                    observed = np.ones(values.shape, bool) if observed is None else observed.copy()
                values[rows, channel] = _filled(own, missing, table.season)
                observed[rows, channel] &= ~missing
    notes = [_note(table, found[kind], kind in repaired) for kind in Kind if kind in found]
    if processing.ignore:
        count = int(ignored.sum())
        notes.insert(0, f"--ignore: {count:,} {'row counts' if count == 1 else 'rows count'} as missing.")
    return dataclasses.replace(table, values=values, observed=observed), notes


def ignored_rows(table: Table, edges: Sequence[str]) -> np.ndarray:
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


def _filled(values: np.ndarray, missing: np.ndarray, season: int) -> np.ndarray:
    if not missing.any():
        return values
    filled = np.where(missing, np.nan, values)[:, None]
    for ordered in (filled, filled[::-1]):  # the first rows have only later ones to go by
        fill_by_season(ordered, np.zeros(len(values), np.int64), [season])
    return filled[:, 0]


def _comes_again(table: Table, rows: slice, row: int, changes: np.ndarray) -> bool:
    """Whether a jump is repeated a season, a month or a year apart, or comes with a covariate's change."""
    layout, shares = table.layout, changes / changes[row]
    apart = np.abs(np.flatnonzero(shares > _ALIKE) - row)
    if table.season > 1 and np.isin(apart, [table.season, 2 * table.season]).any():
        return True
    if table.times is not None:
        stamps, step = table.times[rows], layout.step.length / DAY
        days = np.abs((stamps[shares > _ALIKE] - stamps[row]) / pd.Timedelta(days=1))
        if any(step < slack and (np.abs(days - length) <= slack).any() for length, slack in (_MONTH, _YEAR)):
            return True
    moves = np.abs(np.diff(table.known[rows], axis=0, prepend=table.known[rows][:1]))
    if layout.holidays and layout.step.length <= 7 * DAY and moves[row, -len(layout.holiday_names) :].any():
        return bool(
            abs(changes[row]) < np.log(_MOST_ON_A_HOLIDAY) or changes[row] < 0 or table.values[rows].min() < 0
        )
    for move in moves.T[moves[row] > 0]:
        others = np.flatnonzero(move >= move[row] / 2)
        if len(others) <= 2 or np.median(np.abs(shares[others])) > _ALIKE / 3:
            return True
    return False


def _note(table: Table, found: list[tuple[int, int, Anomaly]], is_repaired: bool) -> str:
    ids, layout = {series.start: series.id for series in table.series}, table.layout

    def stamp(row: int) -> str:
        at = table.index[row]
        if not isinstance(at, pd.Timestamp):
            return f"{at:.15g}"
        text = at.tz_localize(None).isoformat()
        return re.sub("T00:00:00$" if layout.step.length >= DAY else r"(?<=:\d\d):00$", "", text)

    def place(start: int, channel: int, anomaly: Anomaly) -> str:
        first, last = stamp(start + anomaly.first), stamp(start + anomaly.stop - 1)
        whose = f" of series {' '.join(layout.id_parts(ids[start] or ''))}" if layout.id_col else ""
        when = f"at {first}" if first == last or anomaly.kind is Kind.SHIFT else f"from {first} to {last}"
        return f"{layout.columns[channel]}{whose} {when}"

    start, _, anomaly = found[0]
    title, action, flag = _WORDS[anomaly.kind]
    places = "; ".join(place(*one) for one in found[:_MOST_NAMED])
    places += f"; and {len(found) - _MOST_NAMED:,} more" if len(found) > _MOST_NAMED else ""
    ignore = f"--ignore {stamp(start + anomaly.first)} {stamp(start + anomaly.stop - 1)}"
    said = f"{title}: {places}."
    if not is_repaired:
        return f"{said} These rows are used. To treat them as missing, add {ignore}"
    if anomaly.kind is Kind.SHIFT:
        return f"{said} The {action}, unless you add --{flag} 1. If it will not last, add {ignore}"
    return f"{said} It {action}. If it is real, add --{flag} 1"
