"""Where each series ends: with its targets' last value, even if other columns go on."""

from collections.abc import Sequence

import numpy as np

from distdf.data_provider.cleaning.rows import spans
from distdf.data_provider.errors import counted, listed

LEAST_SILENCE = 3  # fewer empty cells at the end of a channel are just missing readings


def before_the_end(
    values: np.ndarray,
    series: np.ndarray,
    names: Sequence[str],
    ends_with: Sequence[str],
    own_spans: bool,
    notes: list[str],
) -> np.ndarray:
    """Which rows are not after the end of their series.

    That is the last value of any channel, unless `ends_with` names some. Of those the first to end decides,
    or with `own_spans` the last.
    """
    if not np.isnan(values).any():
        return np.ones(len(values), bool)
    starts, lengths = spans(series)
    age = (np.arange(len(values)) - starts.repeat(lengths)).astype(np.int32)
    # [series, channels]: the number of rows up to the last value
    reach = np.maximum.reduceat(np.where(np.isnan(values), 0, age[:, None] + 1), starts)
    ends = furthest = reach.max(axis=1)
    if ends_with:
        named = reach[:, np.isin(names, ends_with)]
        ends = named.max(axis=1) if own_spans else named.min(axis=1)
    if cut := int((furthest - ends).sum()):
        notes.append(
            f"Set aside {counted(cut, 'row')} after the last value of {listed(ends_with, 4)}: a forecast "
            "starts there. If other columns there are plans, name them with --known_cols."
        )
    if (stale := ((ends[:, None] - reach >= LEAST_SILENCE) & (reach > 0)).any(axis=0)).any():
        notes.append(
            f"No recent values of {listed(np.array(names, object)[stale], 4)}. To forecast a column from its "
            "own last value, name it with --target. Plans in other columns belong in --known_cols."
        )
    return age < ends.repeat(lengths)
