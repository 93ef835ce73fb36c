"""What a table holds, and what is suspicious in it but is used as it is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.errors import counted, listed
from distdf.data_provider.frequency.grid import Grid
from distdf.data_provider.frequency.steps import HOUR, Step
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import format_stamp

SENTINELS = (
    -999_999,
    -99_999,
    -32_768,
    -9_999,
    -999.9,
    -999,
    -99.9,
    999.9,
    9_999,
    9_999.9,
    65_535,
    99_999,
    999_999,
)


def describe(name: str, shape: tuple[int, ...], series_count: int, layout: Layout) -> str:
    text = f"{name}: {counted(shape[0], 'row')}, {counted(shape[1], 'channel')}"
    if layout.id_col:
        text += f", {series_count:,} series"
    if not layout.time_columns:
        return f"{text}, no time column."
    zone = f", time zone {layout.timezone}" if layout.timezone else ""
    return f"{text}, step {layout.clock} in {listed(layout.time_columns)}{zone}."


def report_time(stamps: pd.Index, series: np.ndarray, step: Step | Grid) -> list[str]:
    """Gaps and repeated stamps."""
    continues = np.diff(series) == 0
    advance = step.count(stamps[1:], stamps[:-1])
    gaps = np.flatnonzero(continues & (advance > 1))
    repeats = np.flatnonzero(continues & (stamps[1:] <= stamps[:-1]))
    notes = []
    if len(gaps):
        longest, skipped = gaps[advance[gaps].argmax()], (advance[gaps] - 1).sum()
        notes.append(
            f"{counted(len(gaps), 'gap')} in time, {counted(skipped, 'step')} in all, "
            f"the longest after {format_stamp(stamps[longest])}. Windows run across gaps."
        )
    if len(repeats):
        first = format_stamp(stamps[repeats[0] + 1])
        notes.append(f"{counted(len(repeats), 'duplicate timestamp')}, from {first}. The rows are kept.")
    if crowded := int((continues & (advance < 1)).sum()) - len(repeats):
        notes.append(
            f"The step is uneven: {counted(crowded, 'row')} came less than half a step after the last."
        )
    if (
        isinstance(stamps, pd.DatetimeIndex)
        and stamps.tz is None
        and isinstance(step, Step)
        and step.unit == "us"
    ):
        jumps = np.concatenate([gaps, repeats])
        is_an_hour = np.abs(advance[jumps] - 1) * step.size == HOUR
        if (is_an_hour & (stamps[jumps].hour <= 3) & (stamps[jumps].day_of_week == 6)).any():
            notes.append("Some of this looks like clock changes, which --timezone accounts for.")
    return notes


def report_values(values: np.ndarray, names: list[str]) -> list[str]:
    """Constant channels, and codes for "no reading" that lie far outside a channel's other values."""
    lowest, highest = values.min(axis=0), values.max(axis=0)
    notes = []
    for sentinel in SENTINELS:
        counts = {}
        for channel in np.flatnonzero(((lowest == sentinel) | (highest == sentinel)) & (lowest < highest)):
            others = values[values[:, channel] != sentinel, channel]
            if np.abs(others - sentinel).min() > np.ptp(others) / 2:
                counts[names[channel]] = len(values) - len(others)
        if counts:
            notes.append(
                f"{sentinel} stands in {counted(sum(counts.values()), 'cell')} of {listed(counts, 4)} "
                f"and is used as a number. If it means missing, add --na_values={sentinel}"
            )
    return notes + report_constants(values, names)


def report_constants(values: np.ndarray, names: Sequence[str]) -> list[str]:
    constant = [names[channel] for channel in np.flatnonzero(values.min(axis=0) == values.max(axis=0))]
    return [f"Constant: {listed(constant, 4)}."] if constant else []
