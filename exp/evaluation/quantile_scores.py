"""Scores of a model's own quantiles, on the scale of those of samples."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from distdf.data_provider import Batch
from distdf.exp.training.metrics import Mean, pinball
from distdf.layers.quantiles import at_levels

COVERAGE_LEVELS = (50, 80, 95)
# CRPS is the pinball loss's integral over all levels. The mean over nine deciles is a tenth too high.
_GRID = tuple((place + 0.5) / 20 for place in range(20))


class QuantileScores:
    """The CRPS and coverage of the distribution that `at_levels` draws through the quantiles."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels, self.crps, self.pinball = levels, Mean(), Mean()
        self.inside = {level: Mean() for level in COVERAGE_LEVELS}

    def add(self, batch: Batch, quantiles: Tensor) -> None:
        label, observed = batch.label, batch.observed
        self.pinball.add(pinball(quantiles, label, self.levels), observed)
        self.crps.add(pinball(at_levels(quantiles, self.levels, _GRID), label, _GRID), observed)
        for level, share in self.inside.items():
            bounds = at_levels(quantiles, self.levels, [(100 - level) / 200, (100 + level) / 200])
            share.add((bounds[..., 0] <= label) & (label <= bounds[..., 1]), observed)

    def finish(self) -> dict[str, Any]:
        return {
            "quantiles": list(self.levels),
            "pinball": self.pinball.value(),
            "crps": self.crps.value(),
            "coverage": {str(level): share.value() for level, share in self.inside.items()},
        }
