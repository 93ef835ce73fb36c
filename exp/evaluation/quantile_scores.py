"""Scores of a model's own quantiles, on the scale of those of samples."""

import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from distdf.data_provider import Batch
from distdf.exp.training.metrics import Pinball
from distdf.layers.quantiles import at_levels

COVERAGE_LEVELS = (50, 80, 95)
# CRPS is the pinball loss's integral over all levels. The mean over nine deciles is a tenth too high.
_GRID = tuple((place + 0.5) / 20 for place in range(20))


class QuantileScores:
    """The CRPS and coverage of the distribution that `at_levels` draws through the quantiles."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels, self.crps, self.pinball = levels, Pinball(_GRID), Pinball(levels)
        self.inside, self.labels = dict.fromkeys(COVERAGE_LEVELS, 0), 0

    def add(self, batch: Batch, quantiles: Tensor) -> None:
        label = batch.label
        if batch.observed is not None:
            label, quantiles = label[batch.observed], quantiles[batch.observed]
        self.pinball.add(quantiles, label)
        self.crps.add(at_levels(quantiles, self.levels, _GRID), label)
        self.labels += label.numel()
        for level in COVERAGE_LEVELS:
            lower, upper = at_levels(
                quantiles, self.levels, [(100 - level) / 200, (100 + level) / 200]
            ).unbind(-1)
            self.inside[level] += int(((lower <= label) & (label <= upper)).sum())

    def finish(self) -> dict[str, Any]:
        return {
            "quantiles": list(self.levels),
            "pinball": self.pinball.mean(),
            "crps": self.crps.mean(),
            "coverage": {
                str(level): count / (self.labels or math.nan) for level, count in self.inside.items()
            },
        }
