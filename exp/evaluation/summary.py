"""What a run tells its user: before training, after each epoch, and at the end."""

import math
from collections.abc import Mapping
from typing import Any

from tqdm import tqdm

from distdf.exp.evaluation.parts import Parts, also_takes_experiment
from distdf.exp.evaluation.recorder import code_has_changed
from distdf.exp.evaluation.verdicts import NAIVE_LABELS, warnings_on
from distdf.exp.settings.flags import spell_flags
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.training.building import unread_options
from distdf.exp.training.loop import Progress, Stage

_MOST_CHANNELS = 8


@also_takes_experiment
def introduction(parts: Parts) -> list[str]:
    config, request, runtime, preset = (
        parts.config,
        parts.request,
        parts.runtime,
        parts.preset,
    )
    parameters = sum(parameter.numel() for parameter in parts.model.parameters())
    settings = {**preset.settings, **preset.loss_settings}
    taken = spell_flags({name: value for name, value in settings.items() if name not in request.flags})
    return [
        *parts.table.notes,
        *parts.splits.summary,
        f"Model: {request.model.name}, {parameters:,} parameters, with {request.loss.name}; "
        f"history {config.seq_len}, horizon {config.pred_len}; on {runtime.device}"
        + ("" if runtime.precision == "float32" else f" in {runtime.precision}"),
        f"Preset: {preset.origin}" + (f"\n  {' '.join(taken)}" if taken else ""),
        *(f"Note: {notice}" for notice in _notices(parts)),
    ]


def _notices(parts: Parts) -> list[str]:
    config, request, runtime = parts.config, parts.request, parts.runtime
    notices = [*runtime.notes, *request.notices()]
    unread = unread_options(parts.model)
    idle = [*request.unused, *(name for name in request.flags if name in unread)]
    if idle:
        flags = ", ".join(f"--{name}" for name in idle)
        notices.append(f"no effect on {request.model.name} with {request.loss.name}: {flags}.")
    if parts.request.model.Model.closed_form and request.loss.name != "DF":
        notices.append(f"{request.model.name} is solved for the least MSE, so --loss has no effect on it.")
    if config.data.features == "MS" and parts.shape.channels > 1 and not parts.model.mixes_channels:
        notices.append(
            f"{request.model.name} forecasts each channel from itself, so with --features MS it ignores the "
            "other channels. `run.py list` shows the models that mix channels."
        )
    if request.model.name == "SeasonalNaive" and config.seq_len < (config.model.season or parts.shape.season):
        notices.append(
            "the history is shorter than a season, so only a part of one is repeated. Raise --seq_len."
        )
    if config.training.use_amp and runtime.precision == "float32":
        notices.append(
            f"this {runtime.device.type} only emulates bfloat16, slowly, so --use_amp stays in float32. "
            "--force_amp insists."
        )
    if len(config.runtime.devices) > 1 and runtime.processes == 1:
        notices.append(f"several GPUs were asked for, but this run is one process on {runtime.device}.")
    if not config.runtime.rerun and code_has_changed(parts.folder, parts.code):
        notices.append(
            "the model's or the loss's file has changed since this run began; --rerun 1 starts anew."
        )
    return notices


def epoch_line(stage: Stage, progress: Progress) -> str:
    record = progress.history[-1]
    scores = [f"{name} {record[name]:.4f}" for name in ("train_loss", stage.criterion) if name in record]
    best = "  best" if progress.best_epoch == record["epoch"] else ""
    timing = f"{record['seconds']:.1f} s"
    if progress.status == "running":  # for logs, which get no progress bar
        left = (stage.options.train_epochs - record["epoch"]) * record["seconds"]
        timing += f", at most {tqdm.format_interval(left)} left"
    return f"{stage.name} epoch {record['epoch']:>2}: {', '.join(scores)}, {timing}{best}"


def divergence(stage: Stage, progress: Progress, folder: RunFolder) -> str:
    kept = (
        f"The weights of epoch {progress.best_epoch} are kept in {folder.checkpoints}. "
        if progress.best_epoch
        else ""
    )
    return (
        f"The {stage.name} diverged in epoch {len(progress.history)}; {folder.results} is marked so. "
        f"{kept}Try a learning rate below {stage.options.learning_rate:g}."
    )


@also_takes_experiment
def closing(parts: Parts, metrics: Mapping[str, Any]) -> list[str]:
    """The model's test errors beside the naive forecasts'."""
    request = parts.request
    rows = {f"{request.model.name} with {request.loss.name}": metrics | metrics.get("point", {})}
    rows |= {NAIVE_LABELS[name]: errors for name, errors in metrics["naive"].items()}
    heading = f"Test, {metrics.get('point', metrics)['test_windows']:,} windows"
    width = max(map(len, [heading, *rows]))
    lines = ["", f"{heading:<{width}}{'MSE':>10}{'MAE':>10}{'MASE':>10}"]
    for name, errors in rows.items():
        cells = (_number(errors.get(error), ".4f") for error in ("mse", "mae", "mase"))
        lines.append(f"{name:<{width}}" + "".join(f"{cell:>10}" for cell in cells))
    lines += _original_units(parts, metrics | metrics.get("point", {}))
    for horizon in parts.config.shorter_horizons:
        own = metrics["horizons"][str(horizon)]
        lines.append(
            f"The first {horizon} steps, on {own['test_windows']:,} windows: "
            f"MSE {own['mse']:.4f}, MAE {own['mae']:.4f}"
        )
    if "crps" in metrics:
        scores = ", ".join(
            f"{name} {metrics[name]:.4f}" for name in ("mse", "mae", "crps", "crps_sum", "crps_sum_d3u")
        )
        coverage = ", ".join(f"{share:.1%} in the {level}%" for level, share in metrics["coverage"].items())
        lines += [
            f"Sampled, {metrics['test_windows']:,} windows: {scores}",
            f"Labels inside the intervals: {coverage}",
        ]
    return [*lines, *warnings_on(metrics, parts.config, parts.shape), f"Run folder: {parts.folder.results}"]


def _original_units(parts: Parts, metrics: Mapping[str, Any]) -> list[str]:
    """A line a channel, since unlike units have no mean."""
    channels = metrics["per_channel"]
    columns = {parts.request.model.name: channels["original_units"]["mae"]}
    columns |= {name: own["channel_mae"] for name, own in metrics["naive"].items() if "channel_mae" in own}
    heading, names = (
        "MAE in original units",
        [repr(name)[1:-1][:40] for name in channels["name"][:_MOST_CHANNELS]],
    )
    width = max(map(len, [heading, *names]))
    lines = ["", f"{heading:<{width}}" + "".join(f"{name:>15}" for name in columns)]
    for place, name in enumerate(names):
        lines.append(
            f"{name:<{width}}" + "".join(f"{_number(own[place], '.5g'):>15}" for own in columns.values())
        )
    rest = [f"{len(channels['name']) - len(names):,} more channels"] * (len(channels["name"]) > len(names))
    rest += ["each series' own errors"] * ("per_series" in metrics)
    return lines + [f"metrics.json has {' and '.join(rest)}."] * bool(rest)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def result_line(metrics: Mapping[str, Any], original_units: bool = False) -> str:
    errors = metrics["original_units"] if original_units else metrics
    return f"mse:{errors['mse']}, mae:{errors['mae']}"
