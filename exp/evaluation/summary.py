"""What a run tells its user: before training, after each epoch, and at the end."""

from collections.abc import Iterator, Mapping
from typing import Any

from tabulate import tabulate
from tqdm import tqdm

from distdf.exp.evaluation.context import RunContext, has_seen_data
from distdf.exp.evaluation.verdicts import NAIVE_LABELS, warnings_on
from distdf.exp.settings.flags import spell_flags
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.training.building import unread_options
from distdf.exp.training.stage import Progress, Stage

_MOST_CHANNELS = 8


def introduction(context: RunContext) -> list[str]:
    config, request, runtime, preset = context.config, context.request, context.runtime, context.preset
    parameters = sum(parameter.numel() for parameter in context.model.parameters())
    settings = {**preset.settings, **preset.loss_settings}
    taken = spell_flags({name: value for name, value in settings.items() if name not in request.flags})
    return [
        *context.table.notes,
        *context.splits.summary,
        f"Model: {request.model.name}, {parameters:,} parameters, with {request.training_name}; "
        f"history {config.seq_len}, horizon {config.pred_len}; on {runtime.device}"
        + ("" if runtime.precision == "float32" else f" in {runtime.precision}"),
        f"Preset: {preset.origin}" + (f"\n  {' '.join(taken)}" if taken else ""),
        *(f"Note: {notice}" for notice in _notices(context)),
    ]


def _notices(context: RunContext) -> list[str]:
    config, request, runtime = context.config, context.request, context.runtime
    notices = [*runtime.notes, *request.notices()]
    unread = unread_options(context.model) - request.read_elsewhere
    idle = [*request.unused, *(name for name in request.flags if name in unread)]
    if idle:
        flags = ", ".join(f"--{name}" for name in idle)
        notices.append(f"no effect on {request.model.name} with {request.training_name}: {flags}.")
    notices += _on_training(context)
    if config.data.features == "MS" and context.shape.channels > 1 and not context.model.mixes_channels:
        notices.append(
            f"{request.model.name} forecasts each channel from itself, so with --features MS it ignores the "
            "other channels. `run.py list` shows the models that mix channels."
        )
    if config.seq_len < (needed := request.model.Model.needed_history(config.model, context.shape)):
        notices.append(
            f"{request.model.name} works only in part with this look-back. Give --seq_len {needed}."
        )
    if config.training.use_amp and not (runtime.bfloat16 or runtime.float16):
        notices.append(
            f"this {runtime.device.type} only emulates bfloat16, slowly, so --use_amp stays in float32. "
            "--force_amp insists."
        )
    if len(config.runtime.devices) > 1 and runtime.processes == 1:
        notices.append(f"several GPUs were asked for, but this run is one process on {runtime.device}.")
    return notices


def _on_training(context: RunContext) -> Iterator[str]:
    """Where less is trained than the flags may suggest, or the scores mean less."""
    name, point, training = context.request.model.name, context.point, context.config.training
    is_stepped, is_pretrained = bool(training.train_epochs and point.trains()), point.pretrained is not None
    if point.solves and context.request.loss.name != "DF":
        effect = "trains only its other quantiles" if point.levels else "has no effect on it"
        yield f"{name} is solved for the least MSE, so --loss {effect}."
    if is_pretrained and not is_stepped:
        can_tune = hasattr(context.config.model, "finetune") and not point.pretrained
        yield f"zero-shot: {name} is tested as it was pretrained." + " --finetune trains it." * can_tune
    if not (training.train_epochs or is_pretrained) and point.trains():
        yield f"--train_epochs 0 tests the initial weights of {name}, which is not pretrained."
    if is_stepped and context.step.levels and not point.levels:
        yield (
            f"{context.request.loss.name} sees the point forecast alone. The other quantiles move with the "
            "weights, and may lose their calibration; --loss Quantile trains them all."
        )
    if context.request.draft.training.draw_pairs and not training.draw_pairs:
        yield f"{context.request.loss.name} needs whole windows: a batch has {training.batch_size}."
    if training.percent < 100:
        yield f"few-shot: it trains on {len(point.rows.windows):,} of {len(context.splits.train):,} windows."
    if has_seen_data(context):
        yield _seen(context)


def _seen(context: RunContext) -> str:
    return (
        f"{context.table.name} is among the data that {context.request.model.name} was pretrained on, so "
        "its test error here is not that of unseen data."
    )


def epoch_line(stage: Stage, progress: Progress) -> str:
    record = progress.history[-1]
    scores = [f"{name} {record[name]:.4f}" for name in ("train_loss", stage.criterion) if name in record]
    best = "  best" if progress.best is record else ""
    timing = f"{record['seconds']:.1f} s"
    if progress.status == "running" and record["epoch"]:  # for logs, which get no progress bar
        pace = record["seconds"] - record.get("rehearsal_seconds", 0)
        left = (stage.options.train_epochs - record["epoch"]) * pace
        timing += f", at most {tqdm.format_interval(left)} left"
    return f"{stage.name} epoch {record['epoch']:>2}: {', '.join(scores)}, {timing}{best}"


def divergence(stage: Stage, progress: Progress, folder: RunFolder) -> str:
    kept = (
        f"The weights of epoch {progress.best_epoch} are kept in {folder.checkpoints}. "
        if progress.best_epoch
        else ""
    )
    fault = f"{progress.fault} " if progress.fault else ""
    return (
        f"The {stage.name} diverged in epoch {progress.epoch}; {folder.results} is marked so. "
        f"{fault}{kept}Try a learning rate below {stage.options.learning_rate:g}."
    )


def closing(context: RunContext, metrics: Mapping[str, Any]) -> list[str]:
    """The model's test errors beside the naive forecasts'."""
    request, point = context.request, metrics | metrics.get("point", {})
    rows = {f"{request.model.name} with {request.training_name}": point}
    rows |= {NAIVE_LABELS[name]: errors for name, errors in metrics["naive"].items()}
    errors = {name.upper(): [own.get(name) for own in rows.values()] for name in ("mse", "mae", "mase")}
    lines = [_table(f"Test, {point['test_windows']:,} windows", list(rows), errors, ".4f")]
    lines += _original_units(context, point)
    for horizon in context.config.shorter_horizons:
        own = metrics["horizons"][str(horizon)]
        lines.append(
            f"The first {horizon} steps, on {own['test_windows']:,} windows: "
            f"MSE {own['mse']:.4f}, MAE {own['mae']:.4f}"
        )
    if context.point.pretrained and metrics["epochs"] and not metrics["best_epoch"]:
        lines.append(
            "No epoch had a lower validation error than the pretrained weights, so these are theirs. "
            f"Try a --learning_rate under {context.config.training.learning_rate:g}."
        )
    if "zero_labels" in metrics:
        lines.append(
            f"{metrics['zero_labels']:,} labels are 0, so upstream's MAPE and MSPE are not finite. "
            f"Without those, the MAPE is {metrics['mape_without_zeros']:.4f}."
        )
    if "crps" in metrics:
        is_sampled = context.config.diffusion is not None
        names = ("mse", "mae", "crps", "crps_sum", "crps_sum_d3u") if is_sampled else ("crps", "pinball")
        scores = ", ".join(f"{name} {metrics[name]:.4f}" for name in names)
        coverage = ", ".join(f"{share:.1%} in the {level}%" for level, share in metrics["coverage"].items())
        lines += [
            f"{'Sampled' if is_sampled else 'Quantiles'}, {metrics['test_windows']:,} windows: {scores}",
            f"Labels inside the intervals: {coverage}",
        ]
    lines += [f"Warning: {_seen(context)}"] * has_seen_data(context)
    return [
        *lines,
        *warnings_on(metrics, context.config, context.shape),
        f"Run folder: {context.folder.results}",
    ]


def _original_units(context: RunContext, metrics: Mapping[str, Any]) -> list[str]:
    """A line a channel, since unlike units have no mean."""
    channels = metrics["per_channel"]
    columns = {context.request.model.name: channels["original_units"]["mae"]}
    columns |= {name: own["channel_mae"] for name, own in metrics["naive"].items() if "channel_mae" in own}
    names = [repr(name)[1:-1][:40] for name in channels["name"][:_MOST_CHANNELS]]
    rest = [f"{more:,} more channels"] if (more := len(channels["name"]) - len(names)) else []
    rest += ["each series' own errors"] if "per_series" in metrics else []
    table = _table("MAE in original units", names, columns, ".5g")
    return [table, f"metrics.json has {' and '.join(rest)}."] if rest else [table]


def _table(heading: str, names: list[str], columns: Mapping[str, list[float | None]], form: str) -> str:
    """After an empty line, a row for each name. Values past the last name are left out."""
    rows = zip(names, *columns.values(), strict=False)
    style: dict[str, Any] = {"numalign": "right", "missingval": "-", "disable_numparse": [0]}
    return "\n" + tabulate(rows, [heading, *columns], "plain", form, **style)


def result_line(metrics: Mapping[str, Any], original_units: bool = False) -> str:
    errors = metrics["original_units"] if original_units else metrics
    return f"mse:{errors['mse']}, mae:{errors['mae']}"
