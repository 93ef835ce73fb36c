"""The values that a run is made of, as testing, recording and summing up receive them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from distdf.data_provider import Splits, Table
from distdf.exp.settings.code import Code
from distdf.exp.settings.config import Config
from distdf.exp.settings.presets import Preset
from distdf.exp.settings.request import Request
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.training.forward import ForwardStep
from distdf.exp.training.point_stage import PointStage
from distdf.exp.training.runtime import Runtime
from distdf.exp.training.stage import Stage
from distdf.models import Forecaster, Shape


@dataclass(frozen=True)
class RunContext:
    """None of these refers back to the experiment, so dropping it frees them all at once."""

    request: Request
    preset: Preset
    config: Config
    code: dict[str, str]
    runtime: Runtime
    table: Table
    splits: Splits
    shape: Shape
    model: Forecaster
    step: ForwardStep
    point: PointStage
    stages: Sequence[Stage]
    folder: RunFolder
    origin: Mapping[str, str]  # what identifies its pretrained weights
    sources: Mapping[str, Code]  # of the model, the loss and any method
    lookback_search: str | None  # what identifies the search that chose its look-back, if one did


def has_seen_data(context: RunContext) -> bool:
    """Whether the pretrained weights were trained on this benchmark set."""
    table = context.table
    name = table.name.partition(" (")[0] if context.config.data.is_pems else table.benchmark
    return name in context.model.trained_on
