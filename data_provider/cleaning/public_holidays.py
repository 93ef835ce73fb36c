"""A country's public holidays, as covariates that suit the step."""

import re
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.frequency.steps import DAY, Step, wall_clock
from distdf.data_provider.tables.layout import Layout

_OF_DAYS = ("holiday", "day before a holiday", "day after a holiday")
# A week may be dated by its first day or by its last, so the count before a stamp is given too.
_OF_SPANS = ("holidays in the step", "holidays in the step before")


def holiday_names(layout: Layout) -> tuple[str, ...]:
    if not layout.is_dated:
        raise DataError("--holidays needs dates, and none were found. Name their column with --time_col.")
    is_daily = layout.grid.cycle == "week" if layout.grid else layout.step.length <= DAY
    return _OF_DAYS if is_daily else _OF_SPANS


def canonical_place(place: str) -> str:
    """The usual spelling of a country or region: DE, or DE-BY."""
    calendar = _calendar(place, ())
    return "-".join(filter(None, (calendar.country, calendar.subdiv)))


def holiday_columns(stamps: pd.Index, layout: Layout) -> np.ndarray:
    """float32 [stamps, layout.holiday_names]"""
    if not layout.holidays:
        return np.empty((len(stamps), 0), np.float32)
    codes, days = pd.factorize(wall_clock(stamps).astype("datetime64[D]").view(np.int64))
    days = days.astype("datetime64[D]")
    if layout.holiday_names == _OF_DAYS:
        spans = [(days + shift, days + shift + 1) for shift in (0, 1, -1)]
    else:
        dates, clock = pd.DatetimeIndex(days.astype("datetime64[us]")), layout.clock
        if layout.step.is_monthly:
            clock = Step(layout.step.size, "MS")
            is_dated_by_end = layout.step.unit in ("ME", "BME")
            months = days.astype("datetime64[M]") - (int(clock.size) - 1) * is_dated_by_end
            dates = pd.DatetimeIndex(months.astype("datetime64[us]"))
        rows = np.arange(len(dates))
        before, start, end = (
            wall_clock(clock.after(dates, rows, np.full(len(rows), ahead), rows)).astype("datetime64[D]")
            for ahead in (-1, 0, 1)
        )
        spans = [(start, end), (before, start)]
    first, last = np.array([np.min(spans), np.max(spans)]).astype("datetime64[Y]").astype(int) + 1970
    holidays = np.array(sorted(_calendar(layout.holidays, range(first, last + 1))), "datetime64[D]")
    counts = [np.searchsorted(holidays, end) - np.searchsorted(holidays, start) for start, end in spans]
    return np.column_stack(counts).astype(np.float32)[codes]


def holidays_by_name(place: str, years: Iterable[int]) -> dict[str, np.ndarray]:
    """Each holiday's days, as datetime64[D]. Days off in its place or beside it count as that holiday."""
    calendar = _calendar(place, years)
    named = [
        (day, name.partition(" (")[0], name) for day in sorted(calendar) for name in calendar.get_list(day)
    ]
    # A day off that is swapped for a working day has that day's date in its name, and not the holiday.
    proper = [(day, short) for day, short, name in named if not re.search(r"\(.*\d", name)]
    days: dict[str, set[Any]] = {}
    for day, short, _ in named:
        if proper and (day, short) not in proper:
            short = min(proper, key=lambda other: abs(other[0] - day))[1]
        days.setdefault(short, set()).add(day)
    return {name: np.array(sorted(own), "datetime64[D]") for name, own in days.items()}


def calendar_notes(stamps: pd.Index, layout: Layout) -> list[str]:
    """On years that the calendar does not cover, and on a calendar that may have changed since training."""
    if not layout.holidays or not len(stamps):
        return []
    first, last = stamps.min().year, stamps.max().year
    covered = {day.year for day in _calendar(layout.holidays, range(first, last + 1))}
    notes = []
    if empty := [str(year) for year in range(first, last + 1) if year not in covered]:
        years = empty[0] if len(empty) == 1 else f"{len(empty)} years from {empty[0]} to {empty[-1]}"
        notes.append(f"--holidays: the calendar of {layout.holidays} has no holidays for {years}.")
    if (then := layout.holidays_version) and then != version("holidays"):
        notes.append(
            f"The run was made with holidays {then}, and this is {version('holidays')}, whose days may "
            f"differ. Train again, or run: pip install holidays=={then}"
        )
    return notes


def _calendar(place: str, years: Iterable[int]) -> Any:
    import holidays
    from holidays.registry import COUNTRIES

    country, *region = re.split(r"[-_/:, ]+", place.strip(), maxsplit=1)
    # `country_holidays` takes any name in the package, such as the month MAR or the market ECB.
    codes = {code: names[1] for names in COUNTRIES.values() for code in names[1:]}
    if not (country := codes.get(country.upper(), "")):
        raise DataError(
            f"--holidays: {quoted(place)} is no country's code, such as DE, US, or DE-BY for a region."
        )
    regions = holidays.country_holidays(country).subdivisions
    found = [name for name in regions if region and name.casefold() == region[0].casefold()]
    if region and not found:
        raise DataError(
            f"--holidays: {country} has no region {quoted(region[0])}. "
            f"It has {listed(regions, 60) or 'none'}."
        )
    return holidays.country_holidays(country, subdiv=found[0] if found else None, years=years)
