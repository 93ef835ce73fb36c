"""Testing an experiment's stages: who observes the test pass, and which files it writes."""

import contextlib
from typing import Any

from distdf._files import atomic_file
from distdf.data_provider import Scaler, Windows
from distdf.exp.evaluation.context import RunContext
from distdf.exp.evaluation.forecast_files import ForecastArrays, ForecastTable
from distdf.exp.evaluation.horizons import ShorterHorizons
from distdf.exp.evaluation.intervals import Coverage, Intervals, sample_size
from distdf.exp.evaluation.scoring import Accuracy, Observer, evaluate
from distdf.exp.evaluation.units import Units
from distdf.exp.failures import if_out_of_memory
from distdf.exp.settings.options import OutputOptions
from distdf.exp.store.run_folder import ARRAYS, FORECAST_TABLE, INTERVALS


def test_stages(context: RunContext) -> dict[str, Any]:
    """The metrics of the loaded weights. Those that a later stage replaces move to `point`."""
    step, table, splits, point = context.step, context.table, context.splits, context.point
    windows = splits.test.every(context.config.training.eval_stride)
    units = Units(table, splits, context.config.task.allow_negative)
    observers: list[Observer] = [Accuracy(step, table, units.std, units, windows)]
    if not step.levels:  # a model's own quantiles need no calibration
        intervals = Intervals.calibrate(step, point.validation_windows, point.batch_size, units)
        observers.append(Coverage(intervals, windows, sample_size(step), units))
        if context.runtime.is_main_process:
            intervals.save(context.folder.checkpoints / INTERVALS)
    batch_size = context.config.runtime.test_batch_size or point.batch_size
    if horizons := context.config.shorter_horizons:
        stride = context.config.training.eval_stride
        observers.append(ShorterHorizons(step, units, horizons, stride, batch_size))
    with contextlib.ExitStack() as files, if_out_of_memory("test_batch_size", batch_size // 2):
        if context.runtime.is_main_process:
            observers += _writers(context, windows, units, files)
        metrics = evaluate(step, windows, batch_size, observers, units)
    for stage in context.stages:
        if scores := stage.test(table):
            replaced = {name: metrics[name] for name in scores if name in metrics}
            metrics = {**metrics, **scores, "point": replaced}
    return metrics


def requested_files(output: OutputOptions) -> list[str]:
    wanted = output.save_forecasts, output.output_pred, output.output_pred, output.output_metrics
    return [name for name, is_wanted in zip((FORECAST_TABLE, *ARRAYS), wanted, strict=True) if is_wanted]


def _writers(
    context: RunContext, windows: Windows, units: Units, stack: contextlib.ExitStack
) -> list[Observer]:
    config, table, scaler = context.config, context.table, context.splits.scaler
    files = {
        name: stack.enter_context(atomic_file(context.folder.results / name))
        for name in requested_files(config.output)
    }
    writers: list[Observer] = []
    if FORECAST_TABLE in files:
        writers.append(ForecastTable(files.pop(FORECAST_TABLE), table, windows, scaler))
    if files:
        of_targets = Scaler(scaler.mean[..., table.targets], units.std)
        unscale, series = of_targets if config.output.inverse else None, units.series(windows.starts).numpy()
        # Upstream's tools expect the target channel last.
        last = config.data.target or ("OT",)
        order = sorted(
            range(len(table.targets)), key=lambda place: table.columns[table.targets[place]] in last
        )
        arrays = {name.removesuffix(".npy"): file for name, file in files.items()}
        writers.append(ForecastArrays(arrays, len(windows), unscale, order, config.output.output_mre, series))
    return writers
