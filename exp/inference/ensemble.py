"""Several runs as one forecaster: the mean of their forecasts."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, cast

import torch
from torch import Tensor, nn

from distdf.data_provider import DataOptions, Table, Windows
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.scoring import Accuracy, evaluate
from distdf.exp.evaluation.units import Units
from distdf.exp.inference.trained_run import TrainedRun
from distdf.exp.inference.trials import CorruptedWindows, Corruption, moved_model, other_data
from distdf.exp.settings.options import RuntimeOptions
from distdf.exp.training.forward import ForwardStep
from distdf.exp.training.runtime import Runtime
from distdf.models import Context, Forecaster

_ROWS = ("first", "last", "rows")  # of a split


class Ensemble(nn.Module):
    """Given the longest look-back among its members, it shows each the last steps that it takes."""

    def __init__(self, members: Sequence[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        forecasts = []
        for member in self.members:
            steps = member.shape.seq_len if isinstance(member, Forecaster) else history.shape[1]
            own = context._replace(history_marks=context.history_marks[:, -steps:])
            forecasts.append(member(history[:, -steps:], own))
        return torch.stack(forecasts).mean(0)


def require_alike(runs: Sequence[Any], **traits: Callable[[Any], Any]) -> None:
    """A `UsageError` that names the first of the `traits` in which two runs differ."""
    for name, trait in traits.items():
        for run in runs[1:]:
            if trait(run) != trait(runs[0]):
                raise UsageError(
                    f"{runs[0].folder.name} and {run.folder.name} differ in their {name}. "
                    "An ensemble needs runs that agree in it."
                )


def evaluate_ensemble(
    runs: Sequence[TrainedRun],
    split: Literal["val", "test"] = "test",
    data: DataOptions | None = None,
    noise: float = 0.0,
    missing_rate: float = 0.0,
    seed: int | None = None,
) -> dict[str, Any]:
    """The errors of the runs' mean forecast on the windows of one split that the longest look-back has.

    With other `data`, `noise` or a `missing_rate`, the result says so under `conditions`.
    """
    require_alike(runs, horizon=lambda run: run.shape.pred_len, targets=lambda run: run.layout.targets)
    lead = max(runs, key=lambda run: run.shape.seq_len)
    training = lead.config.training
    corruption = Corruption(noise, missing_rate, training.seed if seed is None else seed)
    table, splits = other_data(lead, data) if data else lead.data()
    is_moved = table.digest != lead.stored["data"]["hash"]
    if not is_moved:
        require_alike(
            runs,
            data=lambda run: run.stored["data"]["hash"],
            split=lambda run: [[own[key] for key in _ROWS] for own in run.stored["data"]["splits"].values()],
            scaler=lambda run: (run.scaler.mean.tolist(), run.scaler.std.tolist()),
            covariates=lambda run: (run.shape.marks, run.layout.known_names),
        )
    models = [moved_model(run, table, splits) if is_moved else run.model for run in runs]
    shape, runtime = models[runs.index(lead)].shape, lead.runtime
    is_mixed = all(run.config.training.use_amp or run.config.training.force_amp for run in runs)
    if is_mixed:  # as their stored scores are, if this device can
        mixed = Runtime.choose(RuntimeOptions(device=str(runtime.device)), training)
        runtime = dataclasses.replace(runtime, bfloat16=mixed.bfloat16, float16=mixed.float16)
    model, is_trusted = Ensemble(models) if runs[1:] else models[0], not any(run.is_own for run in runs)
    step = ForwardStep(model, shape, table.targets, runtime, is_trusted)
    batch_size = min(map(TrainedRun.batch_size, runs, models))
    windows, described = getattr(splits, split), {}
    if is_moved or corruption:
        windows = windows.every(training.eval_stride)  # a trial's errors stand beside its own
        described = _described(corruption, data if is_moved else None, table, models)
    units = Units(table, splits, lead.config.task.allow_negative)
    accuracy = Accuracy(step, units, windows)
    if corruption:
        takes_missing = all(model.takes_missing for model in models)
        windows = cast(Windows, CorruptedWindows(windows, len(table.values), corruption, takes_missing))
    scores = evaluate(step, windows, batch_size, [accuracy], units)
    if corruption or is_moved:
        del scores["naive"]  # evaluate a run of Naive for those
    if is_mixed:
        described["precision"] = runtime.precision
    count = scores.pop("test_windows")
    names = [run.folder.name for run in runs]
    return {"ensemble": names, "split": split, "windows": count, **described, **scores}


def _described(
    corruption: Corruption, data: DataOptions | None, table: Table, models: Sequence[Forecaster]
) -> dict[str, Any]:
    """Other data is described as a run's config.json would, so that a report can tell when it has changed."""
    conditions = dataclasses.asdict(corruption) | ({} if corruption else {"seed": None})
    if data is None:
        return {"conditions": conditions}
    return {
        "conditions": conditions | {"data": [table.name, data.data_path, table.layout.targets]},
        "working_directory": str(Path.cwd()),
        "options": {"data": dataclasses.asdict(data)},
        "data": {
            "name": table.name,
            "is_standard": table.is_standard,
            "hash": table.digest,
            "layout": table.layout.to_dict(),
        },
        "has_seen_data": any(table.benchmark in model.trained_on for model in models),
    }
