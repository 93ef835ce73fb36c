"""A stored run on other data than it was trained on, or on histories with noise or holes."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from distdf.data_provider import Batch, DataOptions, Splits, Table, Windows, load_table
from distdf.exp.errors import UsageError
from distdf.exp.inference.trained_run import TrainedRun
from distdf.exp.settings.options import require_at_least
from distdf.exp.training.building import shape_of
from distdf.exp.training.runtime import derive_seed
from distdf.models import Forecaster, Shape

# What is forecast from what. The other data flags say how one file is spelled and split.
_TASK = ("features", "target", "columns", "known_cols", "holidays", "dataset_dir")


def options_like(run: TrainedRun, **given: Any) -> DataOptions:
    """The `given` flags, and the run's others. One file of a user's is read as the other was."""
    own = dataclasses.asdict(run.config.data)
    if given.get("data_path") and own["data_path"] and not run.stored["data"]["benchmark"]:
        kept: dict[str, Any] = own | {"root_path": None, "future_path": None}
    else:
        kept = {name: own[name] for name in _TASK}
    return DataOptions(**kept | {name: value for name, value in given.items() if value})


def other_data(run: TrainedRun, options: DataOptions) -> tuple[Table, Splits]:
    """The table of `options`, split by its own protocol and standardised on its own training rows."""
    table = load_table(options)
    if table.digest == run.stored["data"]["hash"]:  # another split of it could test on training rows
        options = run.config.data
    return table, run.split(table, options)


def moved_model(run: TrainedRun, table: Table, splits: Splits) -> Forecaster:
    """The run's model for this table, unless it has weights for columns that the table lacks."""
    own = run.shape
    shape = dataclasses.replace(shape_of(run.config, table.layout, splits.marks.shape[1]), season=own.season)
    refusal = f"{run.spec.name} cannot be tested on {table.name}:"
    if table.layout.known_names != run.layout.known_names:
        raise UsageError(f"{refusal} it was trained with other --known_cols. Give data that has the same.")
    wider = dataclasses.replace(own, channels=own.channels + 1)
    if table.layout.columns != run.layout.columns and not _model_for(run, wider):
        raise UsageError(
            f"{refusal} its weights are tied to the {own.channels} channels of {run.stored['data']['name']}. "
            "Give data with the same columns, or a run of a model that shares its weights among channels, "
            "such as DLinear or iTransformer."
        )
    model = run.model if shape == own else _model_for(run, shape)
    if model:
        return model
    raise UsageError(
        f"{refusal} its weights are tied to the calendar marks or the targets of "
        f"{run.stored['data']['name']}. Give data with the same step between rows, and the same --target."
    )


def _model_for(run: TrainedRun, shape: Shape) -> Forecaster | None:
    try:
        return run.model_for(shape)
    except UsageError:
        return None


@dataclasses.dataclass(frozen=True)
class Corruption:
    noise: float = 0.0  # the deviation, on the standardised scale
    missing_rate: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.noise < 0:
            raise UsageError(f"--noise is a deviation, at least 0, not {self.noise:g}. Try 0.5.")
        if not 0 <= self.missing_rate < 1:
            raise UsageError(
                f"--missing_rate is a share from 0 to under 1, not {self.missing_rate:g}. Try 0.25."
            )
        require_at_least(0, self, "seed")

    def __bool__(self) -> bool:
        return bool(self.noise or self.missing_rate)


class CorruptedWindows:
    """Stands in for `windows` in a test pass. The labels stay as they are.

    Each cell of the table has one draw, so all models meet the same, whatever their look-back or batch size.
    """

    def __init__(self, windows: Windows, rows: int, corruption: Corruption, takes_missing: bool) -> None:
        self.windows, self.starts, self.takes_missing = windows, windows.starts, takes_missing
        of_noise, of_holes = (torch.Generator().manual_seed(derive_seed(corruption.seed, n)) for n in (0, 1))
        self.offsets = corruption.noise * torch.randn(rows, windows.channels, generator=of_noise)
        self.offsets[torch.rand(self.offsets.shape, generator=of_holes) < corruption.missing_rate] = math.nan

    def __len__(self) -> int:
        return len(self.windows)

    def batches(self, batch_size: int, order: None = None) -> Iterator[Batch]:
        steps = torch.arange(-self.windows.seq_len, 0)
        batches = self.windows.batches(batch_size)
        for batch, starts in zip(batches, self.starts.split(batch_size), strict=True):
            history = batch.history + self.offsets[starts[:, None] + steps].to(batch.history.device)
            yield batch._replace(history=history if self.takes_missing else _filled(history))


def _filled(history: Tensor) -> Tensor:
    """Each NaN of [batch, steps, channels] takes the last value seen, else the first, else the mean."""
    seen = ~history.isnan().cpu()
    if seen.all():
        return history
    steps = torch.arange(history.shape[1])[:, None]
    first = seen.int().argmax(1, keepdim=True)
    sources = torch.where(seen, steps, first).cummax(1).values
    return history.gather(1, sources.to(history.device)).nan_to_num()
