"""A stored run's errors on the rows after its test split, which the ETT protocol leaves unused."""

from collections.abc import Sequence
from pathlib import Path

import torch

from distdf.exp.forecasting.trained_run import load_run
from distdf.exp.training.forward import context_of, evaluation_batch_size
from distdf.exp.training.metrics import Errors


@torch.no_grad()
def unused_errors(folder: Path, horizons: Sequence[int]) -> dict[int, dict[str, float]]:
    """By horizon, on every window whose label lies in those rows. A horizon without one is left out.

    At a horizon shorter than its own, the model must not read the calendar.
    """
    run = load_run(folder, device="cpu")
    table, splits = run.data()
    first, scores = int(splits.test.starts[-1]) + run.shape.pred_len, {}
    for horizon in (horizon for horizon in horizons if first + horizon <= len(table.values)):
        windows = splits.test.moved(torch.arange(first, len(table.values) - horizon + 1), horizon)
        errors = Errors(horizon, run.step.target_count)
        for batch in windows.batches(evaluation_batch_size(run.shape, run.config.training.batch_size)):
            errors.add(run.step(batch.history, context_of(batch))[:, :horizon], batch.label, batch.observed)
        scores[horizon] = errors.means()
    return scores
