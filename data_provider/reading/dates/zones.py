"""Time zones: naming the one that a file's offsets follow, and placing local times in one."""

import zoneinfo
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd

from distdf._text import suggestion
from distdf.data_provider.errors import DataError, quoted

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


class Moments(NamedTuple):
    """datetime64[us]: in UTC when the `zone` to show them in is known, else as the local clock read."""

    values: np.ndarray
    zone: str | None


def check_zone(name: str) -> str:
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, zoneinfo.available_timezones(), spell=quoted)
        raise DataError(f"Unknown --timezone {name!r}.{hint} It takes names such as Europe/Berlin.") from None
    return name


def moments_of_index(index: pd.DatetimeIndex) -> Moments:
    local, instants = index.tz_localize(None).to_numpy("datetime64[us]"), index.to_numpy("datetime64[us]")
    if index.tz is None:
        return Moments(local, None)
    if name := getattr(index.tz, "key", None) or getattr(index.tz, "zone", None):
        return Moments(instants, name)
    return moments_from_offsets(local, (local - instants) / np.timedelta64(1, "m"))


def moments_from_offsets(local: np.ndarray, offsets: np.ndarray) -> Moments:
    """`offsets` are minutes east of UTC. Unless every date has one, they are ignored."""
    dated = np.flatnonzero(~np.isnat(local))
    if not len(dated) or np.isnan(offsets[dated]).any():
        return Moments(local, None)
    instants = local - np.nan_to_num(offsets).astype("timedelta64[m]")
    dated = dated[np.argsort(instants[dated], kind="stable")]
    changes = np.flatnonzero(np.diff(offsets[dated]))[:200]
    if len(changes):
        probes = dated[np.r_[changes, changes + 1, 0, -1]]
        for zone in (*_COMMON_ZONES, *sorted(zoneinfo.available_timezones())):
            shown = pd.DatetimeIndex(instants[probes], tz="UTC").tz_convert(zone).tz_localize(None)
            if (shown == local[probes]).all():
                return Moments(instants, zone)
    return Moments(instants, str(timezone(timedelta(minutes=float(offsets[dated[-1]])))))


def place_in_zone(moments: Moments, zone: str | None, series: np.ndarray) -> pd.DatetimeIndex:
    """The moments, which run oldest first in each of `series`, as dates of `zone`, or else of their own."""
    index = pd.DatetimeIndex(moments.values, copy=False)
    if moments.zone:
        return index.tz_localize("UTC").tz_convert(zone or moments.zone)
    if zone is None:
        return index
    # When the clocks go back an hour comes twice, and its first pass is summer time.
    is_first_pass = ~pd.MultiIndex.from_arrays([series, index]).duplicated()
    return index.tz_localize(zone, ambiguous=is_first_pass, nonexistent="shift_forward")
