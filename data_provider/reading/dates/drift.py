"""Times that a spreadsheet shows as whole hours, and stores a few milliseconds short."""

import numpy as np
import pandas as pd

from distdf.data_provider.frequency.steps import HOUR, MINUTE, SECOND

MOST_LOSS = 10_000  # microseconds a row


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
