"""Several runs as one forecaster: the mean of their forecasts."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn

from distdf.exp.errors import UsageError
from distdf.exp.evaluation.scoring import Accuracy, evaluate
from distdf.exp.evaluation.units import Units
from distdf.exp.forecasting.trained_run import TrainedRun
from distdf.exp.training.forward import ForwardStep, evaluation_batch_size
from distdf.models import Context


class Ensemble(nn.Module):
    def __init__(self, members: Sequence[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return torch.stack([member(history, context) for member in self.members]).mean(0)


def require_alike(runs: Sequence[Any], **traits: Callable[[Any], Any]) -> None:
    for name, trait in traits.items():
        for run in runs[1:]:
            if trait(run) != trait(runs[0]):
                raise UsageError(
                    f"{runs[0].folder.name} and {run.folder.name} differ in their {name}. "
                    "An ensemble needs runs that agree in it."
                )


def evaluate_ensemble(runs: Sequence[TrainedRun], split: Literal["val", "test"] = "test") -> dict[str, Any]:
    """The errors of the runs' mean point forecast on every window of one split."""
    require_alike(
        runs,
        data=lambda run: (run.stored["data"]["hash"], run.stored["data"]["splits"]),
        windows=lambda run: run.shape,
    )
    first = runs[0]
    table, splits = first.data()
    step = ForwardStep(Ensemble([run.model for run in runs]), first.shape, first.targets, first.runtime)
    batch_size = min(evaluation_batch_size(run.shape, run.config.training.batch_size) for run in runs)
    units, chosen = Units(table, splits, first.config.task.allow_negative), getattr(splits, split)
    scores = evaluate(step, chosen, batch_size, [Accuracy(step, table, units.std, units, chosen)], units)
    windows = scores.pop("test_windows")
    return {"ensemble": [run.folder.name for run in runs], "split": split, "windows": windows, **scores}
