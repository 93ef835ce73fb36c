"""A stored run's errors on the rows after its test split, which the ETT protocol leaves unused."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import torch

from distdf.data_provider import Batch, Windows
from distdf.exp.inference.trained_run import load_run
from distdf.exp.training.forward import context_of, evaluation_batch_size
from distdf.exp.training.metrics import Errors


def labelled_in(
    rows: range, like: Windows, horizons: Sequence[int], batch_size: int
) -> Iterator[tuple[Batch, list[int]]]:
    """Each window that starts its label in `rows`, once, with the horizons whose labels fit there."""
    first = rows.start
    for longest in sorted(horizons, reverse=True):
        if (stop := rows.stop - longest + 1) > first:
            for batch in like.moved(torch.arange(first, stop), longest).batches(batch_size):
                yield batch, [horizon for horizon in horizons if horizon <= longest]
            first = stop


def rows_of_labels(windows: Windows) -> range:
    return range(int(windows.starts[0]), int(windows.starts[-1]) + windows.pred_len)


@torch.no_grad()
def unused_errors(folder: Path, horizons: Sequence[int]) -> dict[int, dict[str, float]]:
    """By horizon, on every window whose label lies in those rows. A horizon without one is left out.

    At a horizon shorter than its own, the model must not read the calendar.
    """
    run = load_run(folder, device="cpu")
    table, splits = run.data()
    unused = range(rows_of_labels(splits.test).stop, len(table.values))
    errors = {
        horizon: Errors(horizon, run.step.target_count) for horizon in horizons if horizon <= len(unused)
    }
    batch_size = evaluation_batch_size(run.shape, run.config.training.batch_size, run.model)
    for batch, fitting in labelled_in(unused, splits.test, horizons, batch_size):
        forecast = run.step(batch.history, context_of(batch))
        for horizon in fitting:
            errors[horizon].add(forecast[:, :horizon], batch.label[:, :horizon])
    return {horizon: own.means() for horizon, own in errors.items()}
