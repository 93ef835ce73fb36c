"""Forming and scoring a recipe's ensembles. Kept for its released names: no study uses it now."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.results.rows import Row
from distdf.exp.inference.ensemble import evaluate_ensemble
from distdf.exp.inference.trained_run import load_run
from distdf.exp.reports import Run
from distdf.exp.store.storage import relative_path
from distdf.exp.sweeps.recipe import Recipe

Member = tuple[str, str]  # a model and an objective


def planned_ensembles(recipe: Recipe) -> dict[str, list[Member]]:
    """By name: each model under all objectives, all models under each objective, and everything."""
    members = list(dict.fromkeys((flags["model"], flags["loss"]) for flags in recipe.runs({})))
    models = " and ".join(dict.fromkeys(model for model, _ in members))
    ensembles = defaultdict(list)
    for model, loss in members:
        for who, how in ((model, "every objective"), (models, loss), (models, "every objective")):
            ensembles[f"{who} with {how}"].append((model, loss))
    return {name: group for name, group in ensembles.items() if len(group) > 1}


def score_ensembles(recipe: Recipe, runs: Sequence[Run]) -> Iterator[Row]:
    """A row for each data set, horizon and ensemble that has all its members among `runs`."""
    tasks: dict[tuple[str, int], dict[Member, Path]] = defaultdict(dict)
    for run in runs:
        if run.folder:
            tasks[run.dataset, run.pred_len][run.model, run.loss] = run.folder
    ensembles = planned_ensembles(recipe)
    for (dataset, pred_len), folders in tasks.items():
        for name, members in ensembles.items():
            if folders.keys() >= set(members):
                scores = _scores([folders[member] for member in members])
                yield {"dataset": dataset, "ensemble": name, "pred_len": str(pred_len), **scores}


def ensemble_and_task(row: Row) -> tuple:
    return row["dataset"], row["ensemble"], int(row["pred_len"])


def _scores(folders: Sequence[Path]) -> Row:
    runs = [load_run(folder) for folder in folders]
    validation, test = evaluate_ensemble(runs, "val"), evaluate_ensemble(runs, "test")
    names = [relative_path(folder, Path.cwd()) for folder in folders]
    return {
        "members": str(len(runs)),
        "val_mse": str(validation["mse"]),
        "mse": str(test["mse"]),
        "mae": str(test["mae"]),
        "command": shlex.join(["python", "run.py", "evaluate", "--run", *names]),
    }
