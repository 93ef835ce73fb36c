"""A column of dates in any common spelling."""

import re
from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, quoted
from distdf.data_provider.reading.dates.days import ORDERS, read_day
from distdf.data_provider.reading.dates.time_parts import TimeColumn
from distdf.data_provider.reading.dates.zones import dates_from_offsets, dates_of_index
from distdf.data_provider.reading.sheet import distinct_cells

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[T_:]|(?<=[\s日]))"
    r"(?P<clock>\d{1,2}:\d{1,2}(?::\d{1,2}(?:[.,:]\d+)?)?(?:\s*[AaPp]\.?[Mm]\b\.?)?|\d{1,2}\s*[AaPp][Mm]\b"
    r"|(?<=\d[T_ ])\d{1,2}[.-]\d\d[.-]\d\d|(?<=\d{8}[T_: ])\d{4}(?:\d\d)?|(?<=\d{4}-\d\d-\d\d[T ])\d\d"
    r"|\d{1,2}[h时時](?:\d\d分?)?(?:\d\d秒)?)(?!\d)"
    r"\s*(?P<zone>(?:UTC|GMT)?\s*[+-]\d\d?(?::?\d\d)?|Z|UTC|GMT|[A-Z]{1,3}T\b|Uhr)?(?:\s*[\[(].*[\])])?"
)


def _split(text: str) -> tuple[str, str, str]:
    """The day, the time of day and the zone, as written."""
    text = text.strip()
    if len(text) > 100 or not (match := _CLOCK.search(text)):
        return text, "", ""
    return text[: match.start()] + " " + text[match.end() :], match["clock"], match["zone"] or ""


def is_date(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, date | np.datetime64 | pd.Period)
    day, clock, _ = _split(cell)
    if not clock and re.fullmatch(r"\d*[.,]?\d*", day):
        return False  # 20240131 is judged with its whole column, as a number
    return any(read_day(day, order) for order in ORDERS)


def is_time_of_day(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, time | timedelta)
    day, clock, _ = _split(cell)
    return ":" in clock and not day.strip()


def microseconds(clock: str) -> float:
    if not clock:
        return 0
    parts = re.findall(r"\d\d" if clock.isdigit() else r"\d+", clock)
    hour, minute, second = (int(part) for part in [*parts, "0", "0"][:3])
    if half := re.search("[ap]", clock.lower()):
        hour = hour % 12 + 12 * (half[0] == "p")
    if hour > 24 or minute > 59 or second > 60:
        return np.nan
    return round((hour * 3600 + minute * 60 + second + float("0." + "".join(parts[3:]))) * 1e6)


def _offset_minutes(zone: str) -> float:
    """NaN for none, and for abbreviations such as CST, which several zones share."""
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        minutes = int(match[2]) * 60 + int(match[3] or 0)
        return np.nan if minutes >= 24 * 60 else minutes if match[1] == "+" else -minutes
    return 0 if zone in ("Z", "UTC", "GMT") else np.nan


def read_times_of_day(column: pd.Series) -> np.ndarray:
    """timedelta64[us] since midnight."""

    def read(cell: object) -> float:
        if isinstance(cell, timedelta):
            return cell / timedelta(microseconds=1)
        return microseconds(_split(str(cell))[1]) if is_time_of_day(str(cell)) else np.nan

    codes, cells = distinct_cells(column)
    return np.array([*map(read, cells), np.nan], float).astype("timedelta64[us]")[codes]


def read_dates(column: pd.Series, order: str, usual_order: str) -> TimeColumn:
    """NaT where a cell is no date. `order` is obeyed; `usual_order` only settles what is unclear."""
    name = str(column.name)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        return TimeColumn((name,), *dates_of_index(pd.DatetimeIndex(column)))
    codes, cells = distinct_cells(column)
    texts = [str(cell) for cell in cells] + ([""] if (codes < 0).any() else [])
    is_plain = np.array([bool(_ISO.fullmatch(text)) for text in texts], bool)
    plain = pd.to_datetime(np.array(texts, object)[is_plain], format="ISO8601", errors="coerce")
    local = np.full(len(texts), "NaT", "datetime64[us]")
    local[is_plain] = plain.to_numpy("datetime64[us]")
    rest = np.flatnonzero(np.isnat(local))
    if not len(rest):
        return TimeColumn((name,), local[codes])

    # Far fewer days and times of day occur than stamps, so each is read once.
    parts = np.array([_split(texts[index]) for index in rest], object)
    (day_codes, days), (clock_codes, clocks), (zone_codes, zones) = map(pd.factorize, parts.T)
    spans = np.array([microseconds(clock) for clock in clocks], float).astype("timedelta64[us]")
    readings = {
        candidate: np.array([read_day(day, candidate) for day in days], "datetime64[D]")
        for candidate in (ORDERS if order == "auto" else (order,))
    }
    chosen, note = _choose_order(readings, usual_order, len(clocks) > 2, list(days), name)
    local[rest] = readings[chosen][day_codes] + spans[clock_codes]
    offsets = np.full(len(texts), np.nan)
    offsets[rest] = np.array([_offset_minutes(zone) for zone in zones])[zone_codes]
    mattered = any(not np.array_equal(other, readings[chosen], equal_nan=True) for other in readings.values())
    dates, zone = dates_from_offsets(local[codes], offsets[codes])
    return TimeColumn((name,), dates, zone, chosen if mattered else order, note)


def _choose_order(
    readings: dict[str, np.ndarray], usual: str, within_days: bool, texts: list[str], column: str
) -> tuple[str, str | None]:
    """The order that reads the most days; among equals the usual one, else the only even one."""
    failures = {order: np.isnat(days).sum() for order, days in readings.items()}
    best = [order for order in readings if failures[order] == min(failures.values())]
    first = readings[best[0]]
    differs = np.any([(readings[order] != first) & ~np.isnat(first) for order in best], axis=0)
    if not differs.any():
        return best[0], None
    if usual in best:
        return usual, None
    even = [order for order in best if _is_even(readings[order], within_days)]
    example = texts[int(differs.argmax())].strip()
    if len(even) == 1:
        reading = f"{quoted(example)} is read as {readings[even[0]][differs.argmax()]}"
        return even[0], f"{reading}, which spaces the rows evenly (see --date_order)."
    meanings = " or ".join(f"{readings[order][differs.argmax()]} (--date_order {order})" for order in best)
    raise DataError(f"The date {quoted(example)} in column {quoted(column)} may be {meanings}. Say which.")


def _is_even(days: np.ndarray, within_days: bool) -> bool:
    distances = np.diff(np.unique(days[~np.isnat(days)])).astype(np.int64)
    return len(distances) > 0 and bool(distances.max() <= 4 * (1 if within_days else distances.min()))
