"""Values that repeat far from all others, as codes for "no reading" do."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.rows import begins, spans
from distdf.data_provider.errors import counted, listed

NEGATIVE_CODES = (-999_999, -99_999, -32_768, -9_999, -999.9, -999, -99.9)
USUAL_CODES = (*NEGATIVE_CODES, 999.9, 9_999, 9_999.9, 65_535, 99_999, 999_999)
MAX_JUDGED = 2_000  # channels of single series; beyond that, series are judged together
MAX_REPORTED = 4


def report_far_values(
    values: np.ndarray, series: np.ndarray, names: list[str], told: np.ndarray
) -> list[str]:
    """Notes on such values in the `told` rows. `values` are NaN where missing."""
    starts, lengths = spans(series)
    parts = [slice(0, len(series))]
    if len(starts) * len(names) <= MAX_JUDGED:
        parts = [slice(start, start + length) for start, length in zip(starts, lengths, strict=True)]
    found: dict[float, Counter[str]] = defaultdict(Counter)
    for channel, name in enumerate(names):
        for part in parts:
            cells = values[part, channel]
            for value in _far_values(cells):
                if count := int(((cells == value) & told[part]).sum()):
                    found[value][name] += count
    commonest = sorted(found, key=lambda value: -found[value].total())[:MAX_REPORTED]
    return [
        f"{value:.15g} stands in {counted(found[value].total(), 'cell')} of {listed(found[value], 4)}, "
        "far from the other values, and is used as a number. "
        f"If it means missing, add --na_values={value:.15g}"
        for value in commonest
    ]


def _far_values(cells: np.ndarray) -> list[float]:
    distinct = np.sort(pd.unique(cells))
    distinct = distinct[~np.isnan(distinct)]
    if len(distinct) < 2:
        return []
    # Among the distinct values a code counts once, however many cells hold it.
    outer = max(len(distinct) // 20, 2 if len(distinct) > 8 else 1)
    is_usual = np.isin(distinct, USUAL_CODES)
    middle = distinct[outer:-outer] if len(distinct) > 5 else distinct[~is_usual]
    if not len(middle):
        return []
    spread = middle[-1] - middle[0]
    gaps = np.diff(distinct)
    inward_gap = np.where(distinct < middle[0], np.append(gaps, 0), np.append(0, gaps))
    is_far = (np.maximum(middle[0] - distinct, distinct - middle[-1]) > spread / 2) & (
        inward_gap > spread / 2
    )
    # The only negative value of a quantity that is otherwise never negative need not lie far.
    if len(distinct) > 5 and distinct[0] < 0 <= distinct[1]:
        is_far[0] |= -distinct[0] >= 1 and (gaps[0] > 3 * np.median(gaps) or distinct[0] == -1)
    counts = pd.Series(cells[np.isin(cells, distinct[is_far])]).value_counts()
    repeated = [
        value for value in counts.index[counts >= 3].tolist() if value < 0 or _interrupts(cells, value)
    ]
    return sorted({*repeated, *distinct[is_far & is_usual].tolist()})


def _interrupts(cells: np.ndarray, value: float) -> bool:
    """Whether the readings go on after the value where they were before it. If not, it is a level."""
    given = cells[~np.isnan(cells)]
    runs = given[begins(given)]
    at = np.flatnonzero(runs[1:-1] == value)
    return bool(((runs[at] > value) == (runs[at + 2] > value)).any())
