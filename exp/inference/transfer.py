"""A stored run on data that it was not trained on."""

import dataclasses
from typing import Any

from distdf.data_provider import DataOptions, Splits, Table, load_table
from distdf.exp.errors import UsageError
from distdf.exp.inference.trained_run import TrainedRun
from distdf.exp.training.building import shape_of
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
