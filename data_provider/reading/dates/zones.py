"""Time zones: naming the one that a file's offsets follow, and placing local times in one."""

import zoneinfo
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from distdf._text import suggestion
from distdf.data_provider.errors import DataError, quoted
from distdf.data_provider.reading.dates.time_parts import TimeColumn

# Many zones share each rule for changing the clocks. These stand for theirs.
_COMMON_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def check_zone(name: str) -> str:
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, zoneinfo.available_timezones(), spell=quoted)
        raise DataError(f"Unknown --timezone {name!r}.{hint} It takes names such as Europe/Berlin.") from None
    return name


def dates_of_index(index: pd.DatetimeIndex) -> tuple[np.ndarray, str | None]:
    """The `values` and the `zone` of a `TimeColumn`."""
    local, instants = index.tz_localize(None).to_numpy("datetime64[us]"), index.to_numpy("datetime64[us]")
    if index.tz is None:
        return local, None
    if name := getattr(index.tz, "key", None) or getattr(index.tz, "zone", None):
        return instants, name
    return dates_from_offsets(local, (local - instants) / np.timedelta64(1, "m"))


def dates_from_offsets(local: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, str | None]:
    """As `dates_of_index`. `offsets` are minutes east of UTC, and are ignored unless every date has one."""
    dated = np.flatnonzero(~np.isnat(local))
    if not len(dated) or np.isnan(offsets[dated]).any():
        return local, None
    instants = local - np.nan_to_num(offsets).astype("timedelta64[m]")
    dated = dated[np.argsort(instants[dated], kind="stable")]
    changes = np.flatnonzero(np.diff(offsets[dated]))[:200]
    if len(changes):
        probes = dated[np.r_[changes, changes + 1, 0, -1]]
        for zone in (*_COMMON_ZONES, *sorted(zoneinfo.available_timezones())):
            shown = pd.DatetimeIndex(instants[probes], tz="UTC").tz_convert(zone).tz_localize(None)
            if (shown == local[probes]).all():
                return instants, zone
    return instants, str(timezone(timedelta(minutes=float(offsets[dated[-1]]))))


def place_in_zone(dates: TimeColumn, zone: str | None, series: np.ndarray) -> pd.DatetimeIndex:
    """The `dates`, which run oldest first in each of `series`, in `zone`, or else in their own."""
    index = pd.DatetimeIndex(dates.values, copy=False)
    if dates.zone:
        return index.tz_localize("UTC").tz_convert(zone or dates.zone)
    if zone is None:
        return index
    # When the clocks go back an hour comes twice, and its first pass is summer time.
    is_first_pass = ~pd.MultiIndex.from_arrays([series, index]).duplicated()
    return index.tz_localize(zone, ambiguous=is_first_pass, nonexistent="shift_forward")
