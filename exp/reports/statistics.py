"""Whether a difference between two methods stands out from the noise of seeds and of test windows."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import TypeVar

import numpy as np
from scipy.fft import dct
from scipy.special import stdtr, stdtrit

Test = TypeVar("Test", bound=Hashable)
# Overlapping windows have a nearly flat spectrum only at periods of several horizons.
HORIZONS_A_COSINE, FEWEST_COSINES = 3, 3
_MOST_COSINES = 8  # errors may stay alike for far longer than a horizon


@dataclass(frozen=True)
class Difference:
    """A mean difference of errors, so negative is better. `margin` is half its 95% interval."""

    mean: float
    margin: float | None  # unknown with one seed
    baseline: float  # the baseline's mean over the same seeds
    seeds: int

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if self.margin is None else (self.mean - self.margin, self.mean + self.margin)

    @property
    def percent(self) -> float:
        return self.as_percent(self.mean)

    def as_percent(self, amount: float) -> float:
        return 100 * amount / self.baseline if self.baseline else math.nan

    @property
    def p_value(self) -> float | None:
        """Of the two-sided paired t-test."""
        if not self.margin:
            return None if self.margin is None else float(self.mean == 0)
        t = abs(self.mean) / self.margin * stdtrit(self.seeds - 1, 0.975)
        return float(2 * stdtr(self.seeds - 1, -t))

    @property
    def verdict(self) -> str:
        """Of this comparison alone, with no correction for others."""
        if self.margin is None:
            return "one seed: noise unknown"
        if abs(self.mean) <= self.margin:
            return "within noise"
        return "better" if self.mean < 0 else "worse"


def paired_difference(errors: Mapping[int, float], baseline: Mapping[int, float]) -> Difference | None:
    """`errors` minus `baseline`, both by seed, with Student's t interval. None if they share no seed."""
    seeds = sorted(errors.keys() & baseline.keys())
    if not seeds:
        return None
    gaps, count = [errors[seed] - baseline[seed] for seed in seeds], len(seeds)
    margin = float(stdtrit(count - 1, 0.975)) * stdev(gaps) / math.sqrt(count) if count > 1 else None
    return Difference(fmean(gaps), margin, fmean(baseline[seed] for seed in seeds), count)


def p_over_windows(mean: float, differences: np.ndarray, overlap: int) -> float | None:
    """The two-sided Diebold-Mariano test that `mean` is 0. None if the period is too short for it.

    `differences` are by window, in time order, and each shares labels with the `overlap` - 1 after it.
    Their long-run variance is the mean square of their slowest cosines, so the statistic is Student's.
    """
    cosines = min(len(differences) // (HORIZONS_A_COSINE * overlap), _MOST_COSINES)
    if cosines < FEWEST_COSINES:
        return None
    variance = np.mean(dct(differences, norm="ortho")[1 : cosines + 1] ** 2) / len(differences)
    return float(2 * stdtr(cosines, -abs(mean) / math.sqrt(variance))) if variance else float(mean == 0)


def holm_corrected(p_values: Mapping[Test, float]) -> dict[Test, float]:
    """Each test's p-value, raised so that any false rejection among them has at most that chance."""
    if not p_values:
        return {}
    from statsmodels.stats.multitest import multipletests  # slow to import, and most reports need none

    corrected = multipletests(list(p_values.values()), method="holm")[1].tolist()
    return dict(zip(p_values, corrected, strict=True))
