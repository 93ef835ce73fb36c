"""The flags of `forecast`, beside those that read its file."""

import os
from dataclasses import dataclass
from typing import Annotated

from distdf.exp.errors import UsageError
from distdf.exp.processing.options import PredictionOptions
from distdf.exp.settings.options import OutputOptions, TrainingOptions, require_at_least


@dataclass(frozen=True)
class ForecastOptions(PredictionOptions):
    pred_len: Annotated[int | None, "steps to forecast (default: a season, or 12)"] = None
    time_limit: Annotated[float, "seconds; a candidate that would pass them is dropped"] = 600.0
    season: Annotated[int | None, "rows in a season (default: from the dates, else from the values)"] = None
    seed: Annotated[int, "seeds the trees and PhaseMLP"] = TrainingOptions.seed
    results: Annotated[str, "the folder of run folders"] = OutputOptions.results
    checkpoints: Annotated[str, "the folder of weights"] = OutputOptions.checkpoints
    rerun: Annotated[bool, "back-test again, even if this run is finished"] = False
    keep_results: Annotated[bool, "reuse a finished run although DistDF has changed"] = False
    quiet: Annotated[bool, "print no progress, notes or leaderboard"] = False
    device: Annotated[str, "for the networks: auto, cpu, mps, cuda or cuda:N"] = "auto"
    pretrained: Annotated[
        str | None,
        "Chronos-2's weights, as a name on the hub or a folder; 0 leaves it out "
        "(default: $DISTDF_PRETRAINED, else its own if the extra is installed)",
    ] = None
    jobs: Annotated[int | None, "processes that share the series (default: all cores)"] = None
    ray_address: Annotated[str | None, "HOST:PORT of a Ray cluster's head, to share them there"] = None

    def __post_init__(self) -> None:
        pretrained = self.pretrained or os.environ.get("DISTDF_PRETRAINED") or None
        object.__setattr__(
            self, "pretrained", {"false": "0", "true": "1"}.get(str(pretrained).lower(), pretrained)
        )
        super().__post_init__()
        require_at_least(1, self, "season", "jobs")
        require_at_least(0, self, "seed")
        if self.time_limit <= 0:
            raise UsageError(f"--time_limit takes a positive number of seconds, not {self.time_limit:g}.")
