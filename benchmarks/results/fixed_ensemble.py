"""The equal mean of a data set's stored runs, scored on the test split and on the unused rows.

For each horizon a model is represented by its shortest run that reaches so far, cut short, or else by its
longest, which is fed its own forecasts. No member may read the calendar.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from benchmarks.results.rows import COLUMNS, ENSEMBLE, Row, horizons_of, row_of
from benchmarks.results.unused import labelled_in, rows_of_labels
from distdf.data_provider import Batch, Windows
from distdf.exp.inference.ensemble import Ensemble
from distdf.exp.inference.trained_run import TrainedRun, load_run
from distdf.exp.reports import Run
from distdf.exp.reports.cells import grouped
from distdf.exp.training.forward import ForwardStep, context_of
from distdf.exp.training.metrics import Errors
from distdf.exp.training.rollout import Rollout

MODELS = ("PhaseMLP", "Ridge", "TTM")
_SERIES_PER_BATCH = 256

Teams = dict[int, dict[str, TrainedRun]]  # by horizon and model


def ensemble_rows(runs: Sequence[Run]) -> Iterator[Row]:
    """For each data set that has every member: a row for each horizon, of the mean and of each member."""
    for dataset, own in grouped(runs, lambda run: run.dataset).items():
        members = grouped(sorted(own, key=lambda run: run.pred_len), lambda run: run.model)
        if members.keys() != set(MODELS):
            continue
        opened = {run.folder: load_run(str(run.folder), device="cpu") for run in own}
        teams = {
            horizon: {model: opened[_serving(alike, horizon).folder] for model, alike in members.items()}
            for horizon in map(int, horizons_of(dataset))
        }
        table, splits = max(opened.values(), key=lambda run: run.shape.seq_len).data()
        test = rows_of_labels(splits.test)
        unused = scores(teams, splits.test, range(test.stop, len(table.values)))
        of_mean = dict.fromkeys(COLUMNS, "") | {"study": "ensemble", "dataset": dataset, "model": ENSEMBLE}
        of_mean |= {"loss": "DF", "seq_len": str(splits.test.seq_len), "seed": str(own[0].seed)}
        of_mean["command"] = f"bash scripts/reproduce.sh ensemble --data {dataset}"
        for (model, horizon), errors in scores(teams, splits.test, test).items():
            errors |= {f"unused_{name}": error for name, error in unused.get((model, horizon), {}).items()}
            row = of_mean if model == ENSEMBLE else row_of(_serving(members[model], horizon), "ensemble")
            yield row | {name: str(value) for name, value in errors.items()} | {"pred_len": str(horizon)}


def scores(teams: Teams, like: Windows, rows: range) -> dict[tuple[str, int], dict[str, float]]:
    """The errors by model and horizon, on every window whose label lies in `rows`."""
    errors: dict[tuple[str, int], Errors] = {}
    for batch, horizons in labelled_in(rows, like, list(teams), max(1, _SERIES_PER_BATCH // like.channels)):
        needed = {run for horizon in horizons for run in teams[horizon].values()}
        forecasts = {
            run: _forecast(run, batch, max(own for own in horizons if run in teams[own].values()))
            for run in needed
        }
        for horizon in horizons:
            cut = {model: forecasts[run][:, :horizon] for model, run in teams[horizon].items()}
            cut[ENSEMBLE] = torch.stack([*cut.values()]).mean(0)
            for model, forecast in cut.items():
                own = errors.setdefault((model, horizon), Errors(horizon, like.channels))
                own.add(forecast, batch.label[:, :horizon])
    return {key: own.means() for key, own in errors.items()}


def _serving(runs: Sequence[Run], horizon: int) -> Run:
    return next((run for run in runs if run.pred_len >= horizon), runs[-1])


@torch.no_grad()
def _forecast(run: TrainedRun, batch: Batch, steps: int) -> Tensor:
    model = Rollout(run.model, steps) if steps > run.shape.pred_len else run.model
    step = ForwardStep(Ensemble([model]), run.shape, run.targets, run.runtime)  # it trims the history
    return step(batch.history, context_of(batch))
