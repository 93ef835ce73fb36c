"""Dates that are stored as numbers, and what a spreadsheet's rounding does to them."""

import re

import numpy as np
import pandas as pd

from distdf.data_provider.frequency.steps import HOUR, MINUTE, SECOND

_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_NAMES_DAYS = re.compile(r".*(date|datum|fecha|日期).*|day|ds|dt|tag|(year)?month|week|period")
_SPREADSHEET_DAY_OF_1970 = 25_569
MOST_LOSS = 10_000  # microseconds a row, of times that are shown as whole hours and stored a little short


def dates_from_numbers(numbers: np.ndarray, key: str, allows_strays: bool = False) -> np.ndarray | None:
    """datetime64[us] for 20240131, epoch times, years or a spreadsheet's day numbers; else None.

    `key` is the column's name, which must speak of dates where the numbers are small enough to count steps.
    """
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    dates = _from_digits(numbers, known, key, allows_strays)
    if dates is not None:
        return dates
    for per_second in (1, 1e3, 1e6, 1e9):
        if known.min() / per_second > 3e8 and known.max() / per_second < 4.2e9:  # 1979 to 2103
            return np.round(numbers * (1e6 / per_second)).astype("datetime64[us]")
    # Elapsed seconds go by round steps, and the hours of a day do not.
    has_odd_step = bool((np.round(np.diff(known[:9]) * 1000, 3) % 1).any())
    names_days = _NAMES_DAYS.fullmatch(key) or (key.startswith(("time", "时间")) and has_odd_step)
    return _from_day_numbers(numbers) if names_days and known.min() > 1e4 and known.max() < 8e4 else None


def months_from_years(numbers: np.ndarray) -> np.ndarray | None:
    """datetime64[us] for years with a fraction: 1949.083 as R writes February, or 1949.02. Else None."""
    known = pd.unique(numbers[~np.isnan(numbers)])
    if len(known) < 8 or known.min() < 1700 or known.max() >= 2200 or not (known % 1).any():
        return None
    hundredths = known % 1 * 100
    if np.allclose(hundredths, np.round(hundredths).clip(1, 12), rtol=0, atol=1e-3):
        months = numbers // 1 * 12 + np.round(numbers % 1 * 100) - 1
    else:
        for middle in (0, 0.5):  # a month may be dated by its middle
            if np.abs((known * 12 - middle + 0.5) % 1 - 0.5).max() < 0.1:
                break
        else:
            return None
        months = np.round(numbers * 12 - middle)
    return (months - 1970 * 12).astype("datetime64[M]").astype("datetime64[us]")


def _from_digits(numbers: np.ndarray, known: np.ndarray, key: str, allows_strays: bool) -> np.ndarray | None:
    formats = _FORMATS | ({6: "%Y%m"} if _NAMES_DAYS.fullmatch(key) else {})
    formats |= {4: "%Y"} if key in ("year", "jahr") else {}
    digits = len(f"{known.max():.0f}")
    if digits not in formats or (known % 1).any():
        return None
    years = known // 10 ** (digits - 4)
    is_odd = (years < (1000 if digits == 4 else 1800)) | (years >= 2200)
    if is_odd.mean() > (
        0.05 if allows_strays and digits > 6 else 0
    ):  # 99991231 makes no counter of the others
        return None
    texts = pd.Series(np.nan_to_num(numbers).astype(np.int64)).astype(str)
    dates = pd.to_datetime(texts, format=formats[digits], errors="coerce").to_numpy("datetime64[us]")
    return dates if (~np.isnat(dates)).sum() >= 0.99 * (~is_odd).sum() else None


def _from_day_numbers(days: np.ndarray) -> np.ndarray:
    seconds = (days - _SPREADSHEET_DAY_OF_1970) * 86_400
    # They are saved with few decimals, which leaves whole minutes a little off.
    grain = 60 if np.nanmax(np.abs(seconds - 60 * np.round(seconds / 60))) < 0.9 else 1
    return (np.round(seconds / grain) * grain * 1e6).astype("datetime64[us]")


def without_drift(times: np.ndarray) -> np.ndarray:
    """datetime64[us] on their round step, if every row gains or loses a little. The loss adds up."""
    first = times[:1_000][~np.isnat(times[:1_000])]
    if not (first.view(np.int64) % SECOND).any():
        return times
    is_given = ~np.isnat(times)
    codes, distinct = pd.factorize(times[is_given].view(np.int64), sort=True)
    distances = np.diff(distinct)
    usual = np.median(distances) if len(distances) else 0
    step = round(usual / MINUTE) * MINUTE
    counts = np.round(distances / max(step, 1)).astype(np.int64)
    losses = distances - counts * step
    # A logger's jitter goes both ways and far, and is kept. Rounding to the millisecond does not go far.
    is_drift = step and (abs(usual - step) >= 1_000 or np.abs((distinct + 1_000) % MINUTE).max() <= 2_000)
    if not is_drift or not losses.any() or (np.abs(losses) > MOST_LOSS * np.maximum(counts, 1)).any():
        return times
    grains = (int(np.gcd(step, HOUR)), MINUTE, SECOND)
    starts = ((int(distinct[0]) + grain // 2) // grain * grain for grain in grains)
    start = next(start for start in starts if abs(start - distinct[0]) <= min(MINUTE, step / 2))
    snapped = times.copy()
    snapped[is_given] = (start + step * np.append(0, counts.cumsum())).astype("datetime64[us]")[codes]
    return snapped
