"""Where each series ends: with its target's last value, even if other columns go on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.rows import spans
from distdf.data_provider.errors import counted, listed
from distdf.data_provider.reading.names import Names

LEAST_PLAN = 3  # fewer empty cells at the end of a channel that nobody named are just missing readings
LONGEST_PLAN = 31  # rows, of numbers that change in every row
WEATHER_FORECAST = pd.Timedelta(days=16)


def before_the_end(
    values: np.ndarray,
    series: np.ndarray,
    stamps: pd.Index,
    names: Sequence[str],
    ends_with: Sequence[str],
    notes: list[str],
) -> np.ndarray:
    """Which rows are not after the end of their series. `ends_with` are the targets that were named.

    Without any, a column that was retired is told from a target whose other columns are plans.
    """
    if not np.isnan(values).any():
        return np.ones(len(values), bool)
    starts, lengths = spans(series)
    age = (np.arange(len(values)) - starts.repeat(lengths)).astype(np.int32)
    # [series, channels]: the number of rows up to the last value
    reach = np.column_stack(
        [np.maximum.reduceat(np.where(np.isnan(channel), 0, age + 1), starts) for channel in values.T]
    )
    furthest = reach.max(axis=1)
    if ends_with:
        ends = reach[:, [names.index(name) for name in ends_with]].min(axis=1)
    else:
        ends = _likely_ends(reach, names)
        if Names(names).find("OT") is None:
            for at in np.flatnonzero(ends < furthest):
                rows = slice(starts[at], starts[at] + furthest[at])
                if not _are_plans(values[rows, reach[at] > ends[at]], stamps[rows], ends[at]):
                    ends[at] = furthest[at]
    if cut := int((furthest - ends).sum()):
        ended = (reach == ends[:, None])[ends < furthest].any(axis=0)
        hint = "If other columns there are plans, name them with --known_cols."
        notes.append(
            f"Set aside {counted(cut, 'row')} after the last value of "
            f"{listed(np.array(names, object)[ended], 4)}: a forecast starts there. {hint}"
            + ("" if ends_with else " To end with another column, name it with --target.")
        )
    stale = ((ends[:, None] - reach >= LEAST_PLAN) & (reach > 0)).any(axis=0)
    if stale.any():
        notes.append(
            f"No recent values of {listed(np.array(names, object)[stale], 4)}: the last rows are filled in. "
            "To forecast a column from its own last value, name it with --target."
        )
    return age < ends.repeat(lengths)


def _are_plans(values: np.ndarray, stamps: pd.Index, end: int) -> bool:
    """Whether columns that go on after row `end` can have been known ahead, and are not measurements."""
    ahead = stamps[-1] - stamps[end - 1]
    if isinstance(ahead, pd.Timedelta) and ahead <= WEATHER_FORECAST:
        return True
    # Switches and prices are set, and so take few values or stay as they are.
    is_set = [(np.diff(column) == 0).mean() > 0.5 or len(pd.unique(column)) <= 12 for column in values.T]
    is_near = len(values) - end <= LONGEST_PLAN
    return 2 * sum(is_set) >= len(is_set) or (is_near and (any(is_set) or len(is_set) < 3))


def _likely_ends(reach: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """With no target named: where half of the channels, or the default target, stop while others go on."""
    furthest = reach.max(axis=1)
    default = names.index(Names(names).find("OT") or names[-1])
    ends = furthest
    for end in (np.sort(reach, axis=1)[:, (len(names) - 1) // 2], reach[:, default]):
        is_plan = (furthest - end >= LEAST_PLAN) & (end >= furthest / 2)
        ends = np.where(is_plan, np.minimum(ends, end), ends)
    return ends
