"""Which columns tell the time, and what time they tell."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.frequency.grid import DAY_SECONDS
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.calendars import WEEKS, period_starts, season_years, split_joined
from distdf.data_provider.reading.dates.day_parts import with_time_of_day
from distdf.data_provider.reading.dates.days import PER_YEAR
from distdf.data_provider.reading.dates.numeric_dates import (
    dates_from_numbers,
    months_from_years,
    without_drift,
)
from distdf.data_provider.reading.dates.respelling import dated_by_start, first_month, one_frequency
from distdf.data_provider.reading.dates.spellings import (
    is_date,
    is_time_of_day,
    read_dates,
    read_times_of_day,
)
from distdf.data_provider.reading.dates.time_parts import (
    TimeColumn,
    are_steps,
    by_cell,
    fits_role,
    role_of,
    step_number,
)
from distdf.data_provider.reading.dates.year_parts import dates_from_year
from distdf.data_provider.reading.names import Names, name_key
from distdf.data_provider.reading.numbers.cells import is_numeric
from distdf.data_provider.reading.numbers.numerals import holds_numbers, is_missing, read_numbers
from distdf.data_provider.reading.sheet import Sheet, spread_sample

_TIME_NAME = re.compile(
    r"(date|datum|fecha|time|elapsed|unix|epoch|zeit|日期|时间).*|.*(stamp|date|time|step)|"
    r"(t|ts|ds|dt|tick|sample|frame|cycle|period|tag|jahr|day|week|(year)?month|year|hour|minute|sec(ond)?)"
    r"s?([\[(].*)?"
)
_ROW_NUMBER_NAME = re.compile(r"index|idx|level0|row(id|num(ber)?)?|no\.?|nr\.?|id|#|序号")
_JUDGED_ROWS, _JUDGED_COLUMNS = 2_000_000, 50
_NEARLY_ALL = 0.9
_LEAST_DATE = 1e7  # 20240131 and epoch times are larger
_DATE_PARTS = ("year", "month", "week", "day", "hour", "minute", "second")


def row_number_columns(sheet: Sheet, candidates: list[str]) -> dict[str, np.ndarray]:
    """Saved indexes: leading whole numbers with no name in a file that has names, or 1, 2, 3 under "No"."""
    found = {}
    has_names = len(sheet.unnamed) < sheet.cells.shape[1]
    for name in candidates:
        is_nameless = has_names and name in sheet.unnamed and name in sheet.cells.columns[:2]
        if is_nameless or _ROW_NUMBER_NAME.fullmatch(name_key(name)):
            numbers = read_numbers(sheet.cells[name], sheet.decimal).values
            given = numbers[~np.isnan(numbers)]
            if len(given) < 2 or (given % 1).any() or dates_from_numbers(given, "") is not None:
                continue
            counts_up = (np.abs(np.diff(given)) == 1).mean() > _NEARLY_ALL
            if (is_nameless or counts_up) and not split_joined(sheet.cells[name]):
                found[name] = numbers
    return found


def find_time_column(
    sheet: Sheet, candidates: list[str], series: np.ndarray, options: DataOptions, trained_with: DataOptions
) -> TimeColumn | None:
    """The time in the columns that `--time_col` names, else in the `candidates`; None if they hold none.

    `series` has each row's. A column that `--time_col` names and that tells no time is refused.
    """
    if (options.time_col or trained_with.time_col or "").casefold() == "none":
        return None
    names = Names(sheet.cells.columns)
    named = names.require_all([options.time_col], "--time_col") if options.time_col else []
    if trained_with.time_col and not named:
        with suppress(DataError):  # a later file may call its time something else
            named = names.require_all([trained_with.time_col], "--time_col")
    if sheet.step_column in candidates and named in ([], [sheet.step_column]):
        return TimeColumn((sheet.step_column,), sheet.cells[sheet.step_column].to_numpy())

    usual = trained_with.weeks or ("sunday" if "mmwr" in " ".join(named or candidates).lower() else "iso")
    weeks = (options.weeks,) if options.weeks else (usual, *WEEKS)
    orders = options.date_order, trained_with.date_order
    time = _Search(sheet, named or candidates, bool(named), series, orders, weeks).time()
    if options.time_col and (unread := [name for name in named if not time or name not in time.columns]):
        raise DataError(
            f"--time_col: column {quoted(unread[0])} holds {listed(spread_sample(sheet.cells[unread[0]], 2))}"
            ", which is not understood as a time or its part. Write one such as 2024-01-31 13:00."
        )
    if time is None:
        _refuse_loose_parts(sheet, candidates[:_JUDGED_COLUMNS])
    return time


def _refuse_loose_parts(sheet: Sheet, names: list[str]) -> None:
    roles = {name: role for name in names if (role := role_of(name))}
    parts = [n for n in roles if fits_role(roles[n], read_numbers(sheet.cells[n], sheet.decimal).values)]
    if any(roles[name] == "year" or (roles[name] == "month" and len(parts) > 1) for name in parts):
        raise DataError(
            f"It has parts of a date in {listed(parts)}, but no whole time. Write that in one column, such "
            "as 2024-01-31 13:00. If the rows are steps, oldest first, add --time_col none."
        )


@dataclass
class _Search:
    """The ways to read a time from the `candidates`. Each gives None where they hold no time of its kind."""

    sheet: Sheet
    candidates: list[str]
    is_named: bool
    series: np.ndarray
    date_orders: tuple[str, str]  # the given one, and the usual one
    numberings: tuple[str, ...]  # that weeks may have

    def __post_init__(self) -> None:
        sheet, candidates = self.sheet, self.candidates
        self.are_parts = self.is_named and len(candidates) > 1
        # `plain` has one frequency and no status marks in a column. `sheet` has ranges by their start too.
        self.plain, self.sheet = (replace(sheet, cells=sheet.cells.copy(deep=False)) for _ in range(2))
        self.other_frequencies: dict[str, np.ndarray | None] = {}
        dtypes = dict(sheet.cells.dtypes.items())
        self.not_numbers = [name for name in candidates if dtypes[name].kind not in "biuf"]
        for name in [name for name in candidates if dtypes[name].kind in "OU"][:_JUDGED_COLUMNS]:
            column = sheet.cells[name]
            plain, self.other_frequencies[name] = one_frequency(column)
            if plain is not column:
                self.plain.cells[name] = plain
            if (starts := dated_by_start(plain)) is not column:
                self.sheet.cells[name] = starts

    def time(self) -> TimeColumn | None:
        readers = self.written_dates, self.year_and_parts, self.joined_counts, self.numbers, self.labels
        time = next(filter(None, (read() for read in readers)), None)
        if time and not time.is_dated and (months := months_from_years(time.values)) is not None:
            time = TimeColumn(time.columns, months)
        return self.completed(time) if time and time.is_dated else self.elapsed_times() or time

    def written_dates(self) -> TimeColumn | None:
        """Dates in one column. Seasons give way to their parts, and weeks to the numbering that fits."""
        cells = self.sheet.cells
        dated = [name for name in self.not_numbers if _mostly(cells[name], is_date)]
        if not dated:
            return None
        # Of "date" and "exported on", or of "day" and "timestamp", the time is the one that changes most.
        variety = {name: cells[name].nunique() for name in dated} if len(dated) > 1 else {dated[0]: 1}
        name = next(name for name in dated if variety[name] >= _NEARLY_ALL * max(variety.values()))
        dates = read_dates(cells[name], *self.date_orders)
        is_season = season_years(self.plain.cells[name]) is not None
        finer = self.year_and_parts() if is_season else self._counts_in(name)
        return finer or dates

    def year_and_parts(self) -> TimeColumn | None:
        return dates_from_year(self.plain, self.candidates, self.series, self.are_parts, self.numberings)

    def joined_counts(self) -> TimeColumn | None:
        """A year and a count in one cell, such as 202350."""
        return next(filter(None, map(self._counts_in, self.candidates[:_JUDGED_COLUMNS])), None)

    def _counts_in(self, name: str) -> TimeColumn | None:
        counts = split_joined(self.plain.cells[name])
        return period_starts((name,), counts, self.numberings) if counts else None

    def numbers(self) -> TimeColumn | None:
        """Numbers that tell time: by their name, as evenly spaced dates, or as an even first column."""
        cells, is_named, series = self.sheet.cells, self.is_named, self.series
        leading = (cells[name] for name in cells.columns[:_JUDGED_COLUMNS])
        if not is_named and sum(map(is_numeric, leading)) < 2:
            return None  # the only numbers are what is to be forecast
        judged = self.candidates[:_JUDGED_COLUMNS] + self.candidates[_JUDGED_COLUMNS:][-_JUDGED_COLUMNS:]
        numeric = [name for name in judged if holds_numbers(cells[name])]
        by_name = by_place = None
        for name in numeric:
            column, key = cells[name], name_key(name)
            says_time = is_named or bool(_TIME_NAME.fullmatch(key))
            is_first = name == numeric[0] and name in cells.columns[:3]
            if not (says_time or is_first or (column.dtype.kind in "iuf" and column.max() > _LEAST_DATE)):
                continue
            numbers = read_numbers(column, self.sheet.decimal).values
            one_way, is_even = _regularity(numbers, series)
            dates = dates_from_numbers(numbers, key, allows_strays=True)
            if dates is not None and (is_named or (says_time and one_way) or _lie_evenly(dates, says_time)):
                return TimeColumn((name,), dates)
            # An hour or a week that starts again is a feature, not the time.
            if key in _DATE_PARTS and pd.MultiIndex.from_arrays([series, numbers]).has_duplicates:
                one_way = is_even = False
            if is_named or (says_time and one_way):
                by_name = by_name or TimeColumn((name,), numbers)
            elif is_first and is_even:
                note = f"{quoted(name)} counts evenly, so it is taken for the time (see --time_col)."
                by_place = TimeColumn((name,), numbers, note=note)
        return by_name or by_place

    def labels(self) -> TimeColumn | None:
        """Labels that tell time where nothing else does: FY2020, Jan-Mar 2017, or d_1."""
        for name in self.not_numbers:
            column = self.sheet.cells[name]
            if _mostly(column, lambda cell: not np.isnan(first_month(str(cell).strip()))):
                if any(role_of(other) in PER_YEAR for other in self.candidates if other != name):
                    continue  # the quarters of a fiscal year have no known dates
                dates = by_cell(column, first_month).astype("datetime64[M]").astype("datetime64[us]")
                return TimeColumn((name,), dates)
            if _mostly(column, lambda cell: step_number(str(cell)) >= 0):
                numbers = by_cell(column, step_number)
                if are_steps(np.unique(pd.unique(numbers[numbers >= 0]))):
                    return TimeColumn((name,), numbers)
        return None

    def elapsed_times(self) -> TimeColumn | None:
        """A time of day without a date, or a duration, as seconds."""
        for name in self.not_numbers:
            if _mostly(self.sheet.cells[name], is_time_of_day):
                seconds = pd.Series(read_times_of_day(self.sheet.cells[name]) / np.timedelta64(1, "s"))
                midnights = -(seconds.ffill().groupby(self.series).diff() / DAY_SECONDS).round().fillna(0)
                if seconds.max() <= DAY_SECONDS:
                    seconds += DAY_SECONDS * midnights.groupby(self.series).cumsum()
                if self.is_named or _regularity(seconds.to_numpy(), self.series)[0]:
                    return TimeColumn((name,), seconds.to_numpy())
        return None

    def completed(self, dates: TimeColumn) -> TimeColumn:
        """The dates with their time of day, if they repeat or parts were named, and without drift."""
        may_lack_time = self.are_parts or pd.Index(dates.values[:1_000_000]).dropna().has_duplicates
        if may_lack_time and _at_midnight(dates.values):
            roles = {name: role_of(name) for name in self.candidates[:100]}
            dates = with_time_of_day(self.sheet, roles, dates, self.series, self.are_parts)
        dates = dates._replace(values=without_drift(dates.values))
        emptied = self.other_frequencies.get(dates.columns[0])
        return dates if emptied is None else dates._replace(summaries=emptied)


def _at_midnight(dates: np.ndarray) -> bool:
    times = pd.unique(dates)
    return bool((np.isnat(times) | (times == times.astype("datetime64[D]"))).all())


def _mostly(column: pd.Series, test: Callable[[object], bool]) -> bool:
    sample = [cell for cell in spread_sample(column, 25) if not is_missing(cell)]
    return 2 * sum(map(test, sample)) > len(sample)


def _regularity(numbers: np.ndarray, series: np.ndarray) -> tuple[bool, bool]:
    """Whether the numbers nearly always move one way within a series, and whether by the same step."""
    steps = pd.Series(numbers[:_JUDGED_ROWS]).groupby(series[:_JUDGED_ROWS]).diff().dropna().to_numpy()
    if not len(steps):
        return False, False
    one_way = max((steps > 0).mean(), (steps < 0).mean()) > _NEARLY_ALL
    return one_way, one_way and np.isclose(steps, np.median(steps), rtol=1e-3, atol=0).mean() > _NEARLY_ALL


def _lie_evenly(dates: np.ndarray, says_time: bool) -> bool:
    """Whether the distinct dates, in whatever order they come, are mostly one step apart."""
    steps = np.diff(np.unique(dates[~np.isnat(dates)])).astype(np.int64)
    return len(steps) > 1 and bool((steps == np.median(steps)).mean() > (0.5 if says_time else 0.75))
