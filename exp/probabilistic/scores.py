"""Scores of forecast samples, accumulated as a stream."""

import math
from typing import Any

import numpy as np

from distdf.exp.evaluation.scoring import COVERAGE_LEVELS

SUM_QUANTILES = np.arange(1, 20) / 20


def crps(ranked: np.ndarray, label: np.ndarray) -> np.ndarray:
    """The exact score of the samples' empirical distribution. They are sorted along the last axis."""
    count = ranked.shape[-1]
    errors = ranked - label[..., None]
    weights = (2 * np.arange(count, dtype=ranked.dtype) + 1 - count) / count**2
    return np.abs(errors).mean(axis=-1) - errors @ weights


class SumScore:
    """The mean quantile loss of sampled sums, doubled, over the mean size of the labels' sums."""

    def __init__(self) -> None:
        self.loss = self.size = 0.0

    def add(self, samples: np.ndarray, label: np.ndarray) -> None:
        excess = np.moveaxis(np.quantile(samples, SUM_QUANTILES, axis=-1) - label, 0, -1)
        self.loss += 2 * float((excess * ((excess >= 0) - SUM_QUANTILES)).mean(axis=-1).sum())
        self.size += float(np.abs(label).sum())

    def value(self) -> float:
        return self.loss / self.size if self.size else math.nan


class SampleScores:
    """CRPS, CRPS of sums, and the coverage of central intervals. Filled-in labels are left out."""

    def __init__(self) -> None:
        self.labels, self.crps = 0, 0.0
        self.inside = dict.fromkeys(COVERAGE_LEVELS, 0)
        self.over_channels, self.over_window = SumScore(), SumScore()

    def add(self, samples: np.ndarray, label: np.ndarray, observed: np.ndarray | None = None) -> None:
        """`samples` is [batch, channel, time, sample]; the others lack the last axis."""
        observed = np.ones(label.shape, bool) if observed is None else observed
        sums = samples.sum(axis=1, dtype=np.float64, where=observed[..., None])
        label_sums = label.sum(axis=1, dtype=np.float64, where=observed)
        self.over_channels.add(sums, label_sums)
        self.over_window.add(sums.sum(axis=1), label_sums.sum(axis=1))

        ranked, label = samples[observed], label[observed]
        ranked.sort()
        self.labels += len(label)
        self.crps += float(crps(ranked, label).sum(dtype=np.float64))
        for level in COVERAGE_LEVELS:
            lower, upper = np.quantile(ranked, [0.5 - level / 200, 0.5 + level / 200], axis=-1)
            self.inside[level] += int(np.count_nonzero((lower <= label) & (label <= upper)))

    def report(self) -> dict[str, Any]:
        labels = self.labels or math.nan
        return {
            "crps": self.crps / labels,
            "crps_sum": self.over_channels.value(),
            "crps_sum_d3u": self.over_window.value(),
            "coverage": {str(level): inside / labels for level, inside in self.inside.items()},
        }
