"""Testing an experiment's stages: who observes the test pass, and which files it writes."""

import contextlib
import shutil
from typing import Any

from distdf._files import atomic_file
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.by_window import WindowErrors
from distdf.exp.evaluation.context import RunContext
from distdf.exp.evaluation.forecast_files import ForecastArrays, ForecastTable
from distdf.exp.evaluation.horizons import ShorterHorizons
from distdf.exp.evaluation.intervals import Coverage, Intervals, sample_size
from distdf.exp.evaluation.scoring import Accuracy, Observer, evaluate
from distdf.exp.evaluation.units import Units
from distdf.exp.failures import if_out_of_memory
from distdf.exp.settings.options import OutputOptions
from distdf.exp.store.run_folder import ARRAYS, FORECAST_TABLE, INTERVALS

_BYTES_A_VALUE = {FORECAST_TABLE: 80, "pred.npy": 4, "true.npy": 4}
_NOTABLE_BYTES = 10**8


def test_stages(context: RunContext) -> dict[str, Any]:
    """The metrics of the loaded weights. Those that a later stage replaces move to `point`."""
    step, table, splits, point = context.step, context.table, context.splits, context.point
    step.probe_next_batch()  # a file of the zoo may have been edited
    windows = splits.test.every(context.config.training.eval_stride)
    units = Units(table, splits, context.config.task.allow_negative)
    observers: list[Observer] = [Accuracy(step, units, windows), WindowErrors(context, units, windows)]
    if not step.levels:  # a model's own quantiles need no calibration
        intervals = Intervals.calibrate(step, point.validation_windows, point.batch_size, units)
        observers.append(Coverage(intervals, windows, sample_size(step), units))
        if context.runtime.is_main_process:
            intervals.save(context.folder.checkpoints / INTERVALS)
    batch_size = context.config.runtime.test_batch_size or point.batch_size
    if context.config.shorter_horizons:
        observers.append(ShorterHorizons(step, units, context.config, batch_size))
    with contextlib.ExitStack() as stack, if_out_of_memory("test_batch_size", batch_size // 2):
        wanted = requested_files(context.config.output) if context.runtime.is_main_process else []
        files = {name: stack.enter_context(atomic_file(context.folder.results / name)) for name in wanted}
        if FORECAST_TABLE in files:
            observers.append(ForecastTable(files.pop(FORECAST_TABLE), units, windows))
        if files:
            observers.append(ForecastArrays(files, units, windows, context.config))
        metrics = evaluate(step, windows, batch_size, observers, units)
    for stage in context.stages:
        if scores := stage.test(table):
            replaced = {name: metrics[name] for name in scores if name in metrics}
            metrics = {**metrics, **scores, "point": replaced}
    return metrics


def requested_files(output: OutputOptions) -> list[str]:
    wanted = output.save_forecasts, output.output_pred, output.output_pred, output.output_metrics
    return [name for name, is_wanted in zip((FORECAST_TABLE, *ARRAYS), wanted, strict=True) if is_wanted]


def check_room(context: RunContext) -> None:
    """Say how large the requested files will be, and refuse before training if the disk lacks the room."""
    windows = len(context.splits.test.every(context.config.training.eval_stride))
    values = windows * context.shape.pred_len * len(context.table.targets)
    size = values * sum(_BYTES_A_VALUE.get(name, 0) for name in requested_files(context.config.output))
    if size < _NOTABLE_BYTES:
        return
    place = next(folder for folder in context.folder.results.resolve().parents if folder.exists())
    about, free = f"The test forecasts take about {size / 1e9:.1f} GB", shutil.disk_usage(place).free
    if size > free:
        raise UsageError(
            f"{about}, and {place} has {free / 1e9:.1f} GB free. Leave out --save_forecasts or "
            "--output_pred, or give --results another disk."
        )
    context.runtime.say(f"{about}.")
