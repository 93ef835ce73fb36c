"""Testing an experiment's stages: who observes the test pass, and which files it writes."""

import contextlib
from typing import TYPE_CHECKING, Any

from data_provider import Scaler, Windows
from exp.evaluation import Accuracy, Observer, evaluate
from exp.forecast_files import ForecastArrays, ForecastTable
from exp.intervals import Coverage, Intervals, sample_size
from exp.options import OutputOptions
from exp.run_folder import INTERVALS
from exp.storage import atomic_file

if TYPE_CHECKING:
    from exp.exp_long_term_forecasting import Exp_Long_Term_Forecast

FORECAST_TABLE = "test_forecasts.csv"


def test_stages(experiment: "Exp_Long_Term_Forecast") -> dict[str, Any]:
    """The metrics of the loaded weights. Those that a later stage replaces move to `point`."""
    step, table, splits, point = experiment.step, experiment.table, experiment.splits, experiment.point
    windows = splits.test.every(experiment.config.training.eval_stride)
    intervals = Intervals.calibrate(step, point.validation_windows, point.batch_size)
    observers: list[Observer] = [
        Accuracy(step, table, splits.scaler.std[table.targets]),
        Coverage(intervals, windows, sample_size(step)),
    ]
    with contextlib.ExitStack() as files:
        if experiment.runtime.leads:
            intervals.save(experiment.folder.checkpoints / INTERVALS)
            observers += _writers(experiment, windows, files)
        metrics = evaluate(
            step, windows, experiment.config.runtime.test_batch_size or point.batch_size, observers
        )
    for stage in experiment.stages:
        if scores := stage.test(table):
            replaced = {name: metrics[name] for name in scores if name in metrics}
            metrics = {**metrics, **scores, "point": replaced}
    return metrics


def requested_files(output: OutputOptions) -> list[str]:
    wanted = {
        FORECAST_TABLE: output.save_forecasts,
        "pred.npy": output.output_pred,
        "true.npy": output.output_pred,
        "metrics.npy": output.output_metrics,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


def _writers(
    experiment: "Exp_Long_Term_Forecast", windows: Windows, stack: contextlib.ExitStack
) -> list[Observer]:
    config, table, scaler = experiment.config, experiment.table, experiment.splits.scaler
    files = {
        name: stack.enter_context(atomic_file(experiment.folder.results / name))
        for name in requested_files(config.output)
    }
    writers: list[Observer] = []
    if FORECAST_TABLE in files:
        writers.append(ForecastTable(files.pop(FORECAST_TABLE), table, windows, scaler))
    if files:
        unscale = (
            Scaler(scaler.mean[table.targets], scaler.std[table.targets]) if config.output.inverse else None
        )
        # Upstream's tools expect the target channel last.
        last = config.data.target or ("OT",)
        order = sorted(
            range(len(table.targets)), key=lambda place: table.columns[table.targets[place]] in last
        )
        arrays = {name.removesuffix(".npy"): file for name, file in files.items()}
        writers.append(ForecastArrays(arrays, len(windows), unscale, order))
    return writers
