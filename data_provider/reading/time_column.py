"""Which columns tell the time, and what time they tell."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, listed, quoted
from ..options import DataOptions
from .dates import is_date, is_time_of_day, read_dates, read_times_of_day
from .names import Names, name_key
from .numerals import holds_numbers, is_missing, read_numbers
from .sheet import Sheet, spread_sample
from .zones import Moments

_DATE_NAME = re.compile(r".*(date|datum|fecha|日期).*|day|ds|dt|tag|month|week|period|time(stamp)?|时间")
_TIME_NAME = re.compile(
    r"(date|time|elapsed|unix|epoch|zeit|时间).*|.*(stamp|date|time|step)|"
    r"(t|ts|ds|dt|step|tick|sample|frame|cycle|period|day|week|month|year|jahr|hour|minute|sec(ond)?)s?([\[(].*)?"
)
_ROW_NUMBER_NAME = re.compile(r"index|idx|level0|row(id|num(ber)?)?|no\.?|nr\.?|id|#|序号")
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Clock:
    """Each row's time: `moments` are NaT, or `numbers` NaN, where a row has none."""

    columns: tuple[str, ...]
    moments: Moments | None = None
    numbers: np.ndarray | None = None
    date_order: str = "auto"
    note: str | None = None

    @property
    def values(self) -> np.ndarray:
        values = self.numbers if self.moments is None else self.moments.values
        assert values is not None
        return values


def row_number_columns(sheet: Sheet, candidates: list[str]) -> list[str]:
    """Saved indexes: distinct whole numbers under no name in a file that has names, or 1, 2, 3 under "No"."""
    found = []
    for name in candidates:
        is_nameless = name in sheet.unnamed and len(sheet.unnamed) < sheet.cells.shape[1]
        if is_nameless or _ROW_NUMBER_NAME.fullmatch(name_key(name)):
            numbers = read_numbers(sheet.cells[name], sheet.decimal).values
            numbers = numbers[~np.isnan(numbers)]
            if len(numbers) < 2 or (numbers % 1).any():
                continue
            is_leading = (
                is_nameless and name in sheet.cells.columns[:2] and len(np.unique(numbers)) == len(numbers)
            )
            if is_leading or (np.abs(np.diff(numbers)) == 1).mean() > 0.9:
                found.append(name)
    return found


def find_clock(
    sheet: Sheet, candidates: list[str], series: np.ndarray, options: DataOptions, usual: DataOptions
) -> Clock | None:
    """The clock that `--time_col` names, else the one that the `candidates` hold. `series` has each row's."""
    names = Names(sheet.cells.columns)
    if options.time_col and options.time_col.casefold() == "none":
        return None
    if options.time_col:
        candidates = names.require_all([options.time_col], "--time_col")
    elif usual.time_col and (known := names.find(usual.time_col)):
        candidates = [
            known,
            *(name for name in candidates if _is_part_of_time(sheet.cells[name]) and name != known),
        ]
    is_named = bool(options.time_col) or bool(usual.time_col and names.find(usual.time_col))
    clock = (
        _written_dates(sheet, candidates, options.date_order, usual.date_order)
        or _dates_from_parts(sheet, candidates)
        or _elapsed_times(sheet, candidates, series)
        or _numeric_clock(sheet, candidates, series, is_named)
    )
    if clock is None and options.time_col:
        examples = listed(spread_sample(sheet.cells[candidates[0]], 2))
        raise DataError(
            f"--time_col: column {quoted(candidates[0])} holds no dates or numbers, but {examples}."
        )
    return clock


def _mostly(column: pd.Series, test: Callable[[object], bool]) -> bool:
    if column.dtype.kind in "biuf":
        return False
    sample = [cell for cell in spread_sample(column, 25) if not is_missing(cell)]
    return 2 * sum(map(test, sample)) > len(sample)


def _is_part_of_time(column: pd.Series) -> bool:
    return name_key(str(column.name)) in (*_DATE_PARTS, "hr") or _mostly(column, is_time_of_day)


def _written_dates(sheet: Sheet, candidates: list[str], order: str, usual_order: str) -> Clock | None:
    cells = sheet.cells
    dated = [name for name in candidates if _mostly(cells[name], is_date)]
    if not dated:
        return None
    # Of "date" and "exported on", or of "day" and "timestamp", the clock is the one that changes most.
    variety = {name: cells[name].nunique() for name in dated} if len(dated) > 1 else {dated[0]: 1}
    name = next(name for name in dated if variety[name] >= 0.9 * max(variety.values()))
    moments, order, note = read_dates(cells[name], order, usual_order)
    return _with_time_of_day(Clock((name,), moments, date_order=order, note=note), sheet, candidates)


def _with_time_of_day(clock: Clock, sheet: Sheet, candidates: list[str]) -> Clock:
    """Dates at midnight, joined with the time of day or the hour from a column of its own."""
    days = clock.values[~np.isnat(clock.values)]
    if (days != days.astype("datetime64[D]")).any() or not pd.Index(days).has_duplicates:
        return clock
    for name in candidates:
        column = sheet.cells[name]
        if _mostly(column, is_time_of_day):
            spans = read_times_of_day(column)
        elif name_key(name) in ("hour", "hr") and holds_numbers(column):
            spans = (read_numbers(column, sheet.decimal).values * 3600e6).astype("timedelta64[us]")
        else:
            continue
        moments = Moments(clock.values + spans, None)
        return Clock((*clock.columns, name), moments, date_order=clock.date_order, note=clock.note)
    return clock


def _dates_from_parts(sheet: Sheet, candidates: list[str]) -> Clock | None:
    by_key = {name_key(name): name for name in candidates}
    parts: dict[str, np.ndarray] = {}
    for part in _DATE_PARTS:
        if part not in by_key or not holds_numbers(sheet.cells[by_key[part]]):
            break
        parts[part] = read_numbers(sheet.cells[by_key[part]], sheet.decimal).values
    if len(parts) < 2:
        return None
    dates = pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce").to_numpy("datetime64[us]")
    if np.isnat(dates).mean() > 0.5:
        return None
    clock = Clock(tuple(by_key[part] for part in parts), Moments(dates, None))
    return _with_time_of_day(clock, sheet, [name for name in candidates if name not in clock.columns])


def _elapsed_times(sheet: Sheet, candidates: list[str], series: np.ndarray) -> Clock | None:
    """A time of day without a date, or a duration, as seconds."""
    for name in candidates:
        if _mostly(sheet.cells[name], is_time_of_day):
            seconds = pd.Series(read_times_of_day(sheet.cells[name]) / np.timedelta64(1, "s"))
            midnights = -(seconds.ffill().groupby(series).diff() / 86_400).round().fillna(0)
            if seconds.max() <= 86_400:
                seconds += 86_400 * midnights.groupby(series).cumsum()
            if _regularity(seconds.to_numpy(), series)[0]:
                return Clock((name,), numbers=seconds.to_numpy())
    return None


def _regularity(numbers: np.ndarray, series: np.ndarray) -> tuple[bool, bool]:
    """Whether the numbers nearly always move one way within a series, and whether by the same step."""
    steps = pd.Series(numbers).groupby(series).diff().dropna().to_numpy()
    if not len(steps):
        return False, False
    one_way = max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    return one_way, one_way and np.isclose(steps, np.median(steps), rtol=1e-3, atol=0).mean() > 0.9


def _numeric_clock(sheet: Sheet, candidates: list[str], series: np.ndarray, is_named: bool) -> Clock | None:
    """Numbers that count time: under a name that says so, evenly spaced in the first column, or epoch times."""
    numeric = [name for name in candidates if holds_numbers(sheet.cells[name])]
    if not is_named and sum(map(holds_numbers, (sheet.cells[name] for name in sheet.cells.columns[:50]))) < 2:
        return None
    counter = None
    for name in numeric:
        column = sheet.cells[name]
        key, is_first = name_key(name), name == numeric[0] and name in sheet.cells.columns[:3]
        says_time = is_named or bool(_TIME_NAME.fullmatch(key) or _DATE_NAME.fullmatch(key))
        if not (says_time or is_first or (column.dtype.kind in "iuf" and column.iloc[0] > 1e7)):
            continue
        numbers = read_numbers(column, sheet.decimal).values
        moments = _dates_from_numbers(numbers, key, says_time)
        ticks = (
            numbers if moments is None else (moments.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        )
        one_way, is_even = _regularity(ticks, series)
        if moments is not None and (
            is_even or (says_time and (one_way or _DATE_NAME.fullmatch(key))) or is_named
        ):
            return _with_time_of_day(Clock((name,), moments), sheet, candidates)
        # An hour or a month that starts again is a feature, not a clock.
        starts_again = key in _DATE_PARTS and pd.MultiIndex.from_arrays([series, numbers]).has_duplicates
        if is_named or (not starts_again and ((says_time and one_way) or (is_first and is_even))):
            if counter is None or (says_time and counter.note):
                note = (
                    None
                    if says_time
                    else f"{quoted(name)} counts evenly, so it is the time (see --time_col)."
                )
                counter = Clock((name,), numbers=numbers, note=note)
    return counter


def _dates_from_numbers(numbers: np.ndarray, key: str, says_time: bool) -> Moments | None:
    """20240131, epoch times in any unit, years, or the day numbers of spreadsheets."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    low, high, is_whole = known.min(), known.max(), not (known % 1).any()
    formats = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    if _DATE_NAME.fullmatch(key) or key in ("year", "jahr", "yearmonth"):
        formats |= {6: "%Y%m"} if key not in ("year", "jahr") else {4: "%Y"}
    digits = len(f"{high:.0f}")
    if (
        is_whole
        and digits in formats
        and low >= 1000 * 10 ** (digits - 4)
        and high < 2200 * 10 ** (digits - 4)
    ):
        texts = pd.Series(np.nan_to_num(numbers).astype(np.int64)).astype(str)
        dates = pd.to_datetime(texts, format=formats[digits], errors="coerce").to_numpy("datetime64[us]")
        if (~np.isnat(dates)).sum() >= 0.99 * len(known) and (
            digits == 4 or low >= 1800 * 10 ** (digits - 4)
        ):
            return Moments(dates, None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < low / per_second and high / per_second < 4.2e9:
            return Moments(np.round(numbers * (1e6 / per_second)).astype("datetime64[us]"), None)
    if says_time and _DATE_NAME.fullmatch(key) and 10_000 < low and high < 80_000:
        if key in ("time", "timestamp", "period", "时间") and (is_whole or low < 36_526):
            return None  # more likely elapsed seconds
        seconds = (numbers - 25_569) * 86_400
        # Day numbers are saved with few decimals, which leaves whole minutes a little off.
        grain = 60 if np.nanmax(np.abs(seconds - 60 * np.round(seconds / 60))) < 0.9 else 1
        return Moments((np.round(seconds / grain) * grain * 1e6).astype("datetime64[us]"), None)
    return None
