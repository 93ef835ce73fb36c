"""Which columns tell the time, and what time they tell."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distdf.data_provider._rules import Rules, rules_of
from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.calendars import (
    MOST,
    Weeks,
    period_starts,
    season_years,
    split_joined,
)
from distdf.data_provider.reading.dates.day_parts import time_of_day
from distdf.data_provider.reading.dates.drift import without_drift
from distdf.data_provider.reading.dates.frequencies import one_frequency
from distdf.data_provider.reading.dates.named_spans import first_month
from distdf.data_provider.reading.dates.named_steps import are_steps, step_number
from distdf.data_provider.reading.dates.numeric_dates import dates_from_numbers, months_from_years
from distdf.data_provider.reading.dates.periods import dated_by_start
from distdf.data_provider.reading.dates.spellings import (
    is_date,
    is_time_of_day,
    read_dates,
    read_times_of_day,
)
from distdf.data_provider.reading.dates.time_parts import Parts, by_cell, role_of
from distdf.data_provider.reading.dates.year_parts import dates_from_year
from distdf.data_provider.reading.dates.zones import Moments
from distdf.data_provider.reading.names import Names, name_key
from distdf.data_provider.reading.numbers.cells import holds_marked_numbers
from distdf.data_provider.reading.numbers.numerals import holds_numbers, is_missing, read_numbers
from distdf.data_provider.reading.sheet import Sheet, spread_sample

_TIME_NAME = re.compile(
    r"(date|datum|fecha|time|elapsed|unix|epoch|zeit|日期|时间).*|.*(stamp|date|time|step)|"
    r"(t|ts|ds|dt|tick|sample|frame|cycle|period|tag|jahr|day|week|(year)?month|year|hour|minute|sec(ond)?)"
    r"s?([\[(].*)?"
)
_ROW_NUMBER_NAME = re.compile(r"index|idx|level0|row(id|num(ber)?)?|no\.?|nr\.?|id|#|序号")
_JUDGED_ROWS = 2_000_000
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Clock:
    """Each row's time: `moments` are NaT, or `numbers` NaN, where a row has none."""

    columns: tuple[str, ...]
    moments: Moments | None = None
    numbers: np.ndarray | None = None
    date_order: str = "auto"
    note: str | None = None
    summaries: np.ndarray | None = None  # the rows that sum up a year, and so have no time of their own
    weeks: str | None = None

    @property
    def values(self) -> np.ndarray:
        values = self.numbers if self.moments is None else self.moments.values
        assert values is not None
        return values


def row_number_columns(sheet: Sheet, candidates: list[str]) -> list[str]:
    """Saved indexes: leading whole numbers with no name in a file that has names, or 1, 2, 3 under "No"."""
    found = []
    has_names = len(sheet.unnamed) < sheet.cells.shape[1]
    for name in candidates:
        is_nameless = has_names and name in sheet.unnamed and name in sheet.cells.columns[:2]
        if is_nameless or _ROW_NUMBER_NAME.fullmatch(name_key(name)):
            numbers = read_numbers(sheet.cells[name], sheet.decimal).values
            numbers = numbers[~np.isnan(numbers)]
            if len(numbers) < 2 or (numbers % 1).any() or dates_from_numbers(numbers, "") is not None:
                continue
            if is_nameless or (np.abs(np.diff(numbers)) == 1).mean() > 0.9:
                found.append(name)
    return found


def find_clock(
    sheet: Sheet,
    candidates: list[str],
    series: np.ndarray,
    options: DataOptions,
    usual: DataOptions,
    revision: int = 1,
) -> Clock | None:
    """The clock that `--time_col` names, else the one that the `candidates` hold. `series` has each row's."""
    rules, names = rules_of(revision), Names(sheet.cells.columns)
    if (options.time_col or usual.time_col or "").casefold() == "none":
        return None
    named = names.require_all([options.time_col], "--time_col") if options.time_col else []
    if usual.time_col and not named:
        with suppress(DataError):  # a later file may call its time something else
            named = names.require_all([usual.time_col], "--time_col")
    if sheet.step_column in candidates and named in ([], [sheet.step_column]):
        return Clock((sheet.step_column,), numbers=sheet.cells[sheet.step_column].to_numpy())
    candidates = named or candidates
    weeks, longer = None, dict[str, np.ndarray]()
    if rules.knows_calendars:
        weeks = Weeks(
            options.weeks, usual.weeks or ("sunday" if "mmwr" in " ".join(candidates).lower() else "iso")
        )
        sheet, longer = _with_one_frequency(sheet, candidates)
    written = _with_starts(sheet, candidates) if rules.joins_times else sheet
    clock = _written_dates(written, candidates, options.date_order, usual.date_order)
    if weeks:
        clock = _dates_from_counts(sheet, candidates, clock, series, len(named) > 1, weeks) or clock
    if clock and (is_longer := longer.get(clock.columns[0])) is not None:
        clock = replace(clock, summaries=is_longer)
    sheet = written
    if (
        not clock
        and rules.joins_times
        and (parts := dates_from_year(sheet, candidates, series, len(named) > 1))
    ):
        clock = _counted_clock(parts)
    clock = (
        clock
        or _dates_from_parts(sheet, candidates)
        or _numeric_clock(sheet, candidates, series, bool(named), rules)
        or (_named_times(sheet, candidates) if rules.knows_calendars else None)
    )
    if (
        rules.joins_times
        and clock
        and clock.moments is None
        and (months := months_from_years(clock.values)) is not None
    ):
        clock = Clock(clock.columns, Moments(months, None), note=f"{listed(clock.columns)} is read as years.")
    if clock is None or clock.moments is None:
        clock = _elapsed_times(sheet, candidates, series, bool(named)) or clock
    elif len(named) > 1 or pd.Index(clock.values[:1_000_000]).dropna().has_duplicates:
        others = [name for name in candidates if name not in clock.columns]
        if not rules.joins_times:
            clock = _with_time_of_day(clock, sheet, others)
        elif _at_midnight(clock) and (
            times := time_of_day(sheet, others, clock.values, series, len(named) > 1)
        ):
            moments = Moments(clock.values + times.values, None)
            clock = replace(clock, columns=(*clock.columns, *times.columns), moments=moments)
    if (
        rules.joins_times
        and clock
        and options.time_col
        and (unread := [name for name in named if name not in clock.columns])
    ):
        examples = listed(spread_sample(sheet.cells[unread[0]], 2))
        raise DataError(
            f"--time_col: column {quoted(unread[0])} holds {examples}, which is not understood as a part of "
            "the time. Write the whole time in one column, such as 2024-01-31 13:00."
        )
    if clock is None and options.time_col:
        examples = listed(spread_sample(sheet.cells[named[0]], 2))
        raise DataError(f"--time_col: column {quoted(named[0])} holds no dates or numbers, but {examples}.")
    if rules.knows_calendars and clock and clock.moments:
        clock = replace(clock, moments=clock.moments._replace(values=without_drift(clock.values)))
    return clock


def _with_one_frequency(sheet: Sheet, candidates: list[str]) -> tuple[Sheet, dict[str, np.ndarray]]:
    """The sheet with plain times, and for each column that mixed frequencies, the rows that were emptied."""
    cells, dtypes, longer = sheet.cells.copy(deep=False), sheet.cells.dtypes, dict[str, np.ndarray]()
    for name in [name for name in candidates if dtypes[name].kind in "OU"][:50]:
        plain, is_longer = one_frequency(column := cells[name])
        if plain is not column:
            cells[name] = plain
        longer |= {} if is_longer is None else {name: is_longer}
    return replace(sheet, cells=cells), longer


def _dates_from_counts(
    sheet: Sheet,
    candidates: list[str],
    written: Clock | None,
    series: np.ndarray,
    is_named: bool,
    weeks: Weeks,
) -> Clock | None:
    """A year and a count in it, in one column or two. Of `written` dates, only weeks and seasons give way."""
    if written is None or season_years(sheet.cells[written.columns[0]]) is not None:
        if parts := dates_from_year(sheet, candidates, series, is_named, weeks):
            return _counted_clock(parts)
        if written:
            return None
    for name in written.columns if written else candidates[:50]:
        if counts := split_joined(sheet.cells[name]):
            dates, numbering = period_starts(counts, weeks)
            return _counted_clock(Parts((name,), dates, counts.counts == MOST[counts.unit] + 1, numbering))
    return None


def _counted_clock(parts: Parts) -> Clock:
    note = (
        f"Its weeks are not ISO's: they are read as --weeks {parts.weeks}."
        if parts.weeks not in (None, "iso")
        else None
    )
    return Clock(
        parts.columns, Moments(parts.values, None), note=note, summaries=parts.summaries, weeks=parts.weeks
    )


def _with_starts(sheet: Sheet, candidates: list[str]) -> Sheet:
    cells, dtypes = sheet.cells.copy(deep=False), sheet.cells.dtypes
    for name in [name for name in candidates if dtypes[name].kind in "OU"][:50]:
        if (starts := dated_by_start(column := cells[name])) is not column:
            cells[name] = starts.array
    return replace(sheet, cells=cells)


def _at_midnight(clock: Clock) -> bool:
    times = pd.unique(clock.values)
    return bool((np.isnat(times) | (times == times.astype("datetime64[D]"))).all())


def _mostly(column: pd.Series, test: Callable[[object], bool]) -> bool:
    if column.dtype.kind in "biuf":
        return False
    sample = [cell for cell in spread_sample(column, 25) if not is_missing(cell)]
    return 2 * sum(map(test, sample)) > len(sample)


def _written_dates(sheet: Sheet, candidates: list[str], order: str, usual_order: str) -> Clock | None:
    cells = sheet.cells
    dated = [name for name in candidates if _mostly(cells[name], is_date)]
    if not dated:
        return None
    # Of "date" and "exported on", or of "day" and "timestamp", the clock is the one that changes most.
    variety = {name: cells[name].nunique() for name in dated} if len(dated) > 1 else {dated[0]: 1}
    name = next(name for name in dated if variety[name] >= 0.9 * max(variety.values()))
    moments, order, note = read_dates(cells[name], order, usual_order)
    return Clock((name,), moments, date_order=order, note=note)


def _with_time_of_day(clock: Clock, sheet: Sheet, candidates: list[str]) -> Clock:
    """Dates at midnight, joined with the time of day or the hour from a column of its own."""
    if not _at_midnight(clock):
        return clock
    for name in candidates:
        column = sheet.cells[name]
        if _mostly(column, is_time_of_day):
            spans = read_times_of_day(column)
        elif name_key(name) in ("hour", "hr") and holds_numbers(column):
            spans = (read_numbers(column, sheet.decimal).values * 3600e6).astype("timedelta64[us]")
        else:
            continue
        return replace(clock, columns=(*clock.columns, name), moments=Moments(clock.values + spans, None))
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
    return Clock(tuple(by_key[part] for part in parts), Moments(dates, None))


def _elapsed_times(sheet: Sheet, candidates: list[str], series: np.ndarray, is_named: bool) -> Clock | None:
    """A time of day without a date, or a duration, as seconds."""
    for name in candidates:
        if _mostly(sheet.cells[name], is_time_of_day):
            seconds = pd.Series(read_times_of_day(sheet.cells[name]) / np.timedelta64(1, "s"))
            midnights = -(seconds.ffill().groupby(series).diff() / 86_400).round().fillna(0)
            if seconds.max() <= 86_400:
                seconds += 86_400 * midnights.groupby(series).cumsum()
            if is_named or _regularity(seconds.to_numpy(), series)[0]:
                return Clock((name,), numbers=seconds.to_numpy())
    return None


def _regularity(numbers: np.ndarray, series: np.ndarray) -> tuple[bool, bool]:
    """Whether the numbers nearly always move one way within a series, and whether by the same step."""
    steps = pd.Series(numbers[:_JUDGED_ROWS]).groupby(series[:_JUDGED_ROWS]).diff().dropna().to_numpy()
    if not len(steps):
        return False, False
    one_way = max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    return one_way, one_way and np.isclose(steps, np.median(steps), rtol=1e-3, atol=0).mean() > 0.9


def _numeric_clock(
    sheet: Sheet, candidates: list[str], series: np.ndarray, is_named: bool, rules: Rules
) -> Clock | None:
    """Numbers that tell time: by their name, as evenly spaced dates, or as an even first column."""
    cells = sheet.cells
    are_numeric = (
        holds_numbers(cells[name]) or (rules.reads_marks and holds_marked_numbers(cells[name], ()))
        for name in cells.columns[:50]
    )
    if not is_named and sum(are_numeric) < 2:
        return None  # the only numbers are what is to be forecast
    numeric = [name for name in candidates if holds_numbers(cells[name])]
    by_name = by_place = None
    for name in numeric:
        column, key = cells[name], name_key(name)
        says_time = is_named or bool(_TIME_NAME.fullmatch(key))
        is_first = name == numeric[0] and name in cells.columns[:3]
        if not (says_time or is_first or (column.dtype.kind in "iuf" and column.max() > 1e7)):
            continue
        numbers = read_numbers(column, sheet.decimal).values
        one_way, is_even = _regularity(numbers, series)
        dates = dates_from_numbers(numbers, key, rules.checks_rows)
        if dates is not None and (is_named or (says_time and one_way) or _lie_evenly(dates, says_time)):
            return Clock((name,), Moments(dates, None))
        # An hour or a week that starts again is a feature, not a clock.
        if key in (*_DATE_PARTS, "week") and pd.MultiIndex.from_arrays([series, numbers]).has_duplicates:
            one_way = is_even = False
        if is_named or (says_time and one_way):
            by_name = by_name or Clock((name,), numbers=numbers)
        elif is_first and is_even:
            note = f"{quoted(name)} counts evenly, so it is taken for the time (see --time_col)."
            by_place = Clock((name,), numbers=numbers, note=note)
    return by_name or by_place


def _named_times(sheet: Sheet, candidates: list[str]) -> Clock | None:
    """Labels that tell time where nothing else does: FY2020, Jan-Mar 2017, or d_1."""
    for name in candidates:
        if _mostly(column := sheet.cells[name], lambda cell: not np.isnan(first_month(str(cell).strip()))):
            if any(role_of(other) in MOST for other in candidates if other != name):
                continue  # the quarters of a fiscal year have no known dates
            dates = by_cell(column, first_month).astype("datetime64[M]").astype("datetime64[us]")
            return Clock((name,), Moments(dates, None))
        if _mostly(column, lambda cell: step_number(str(cell)) >= 0):
            numbers = by_cell(column, step_number)
            if are_steps(np.unique(pd.unique(numbers[numbers >= 0]))):
                return Clock((name,), numbers=numbers)
    return None


def _lie_evenly(dates: np.ndarray, says_time: bool) -> bool:
    """Whether the distinct dates, in whatever order they come, are mostly one step apart."""
    steps = np.diff(np.unique(dates[~np.isnat(dates)])).astype(np.int64)
    return len(steps) > 1 and bool((steps == np.median(steps)).mean() > (0.5 if says_time else 0.75))
