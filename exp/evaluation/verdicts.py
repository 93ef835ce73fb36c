"""What a user must be told of a run's scores: that a simpler forecast did better."""

from collections.abc import Mapping
from typing import Any

from distdf.exp.settings.config import Config
from distdf.models import Shape

NAIVE_LABELS = {"Naive": "Naive (last value)", "SeasonalNaive": "SeasonalNaive (last season)"}
_SAMPLING_NOISE = 1.05  # the mean of 100 perfect samples has 1% more squared error than their centre
_LEAST_HELD = 0.75
_FIX = "Train without --probabilistic and use `predict --level`, or try --precondition 1 and more --samples."


def warnings_on(metrics: Mapping[str, Any], config: Config, shape: Shape) -> list[str]:
    texts = _naive_wins(metrics, config, shape), _samples_lose(metrics)
    return [f"Warning: {text}" for text in texts if text]


def _naive_wins(metrics: Mapping[str, Any], config: Config, shape: Shape) -> str | None:
    own = {**metrics, **metrics.get("point", {})}
    losses = [
        (own[error] / max(errors[error], 1e-12), name, error)
        for name, errors in metrics.get("naive", {}).items()
        for error in ("mse", "mae", "mase")
        if None not in (own.get(error), errors.get(error)) and own[error] > errors[error] * 1.001 + 1e-12
    ]
    if not losses:
        return None
    ratio, name, error = max(losses)
    size = f"{ratio:.3g} times" if ratio >= 1.5 else f"{ratio - 1:.1%} above"
    fixes = ["`run.py forecast`, which weighs the naive forecasts in"]
    if config.seq_len < shape.season:
        fixes.append(f"--seq_len {shape.season} or more, so that the model sees a whole season")
    fixes += [f"--model {other}" for other in ("Ridge", name) if other != config.task.model]
    return (
        f"a naive forecast wins. On the test windows the model's {error.upper()} is {size} that of "
        f"{NAIVE_LABELS[name]}. Try {'; or '.join(fixes)}."
    )


def _samples_lose(metrics: Mapping[str, Any]) -> str | None:
    if not (seen := metrics.get("validation_samples")):
        return None
    point = seen["conditioner"]
    if not (seen["crps"] <= point["mae"] and seen["mse"] <= _SAMPLING_NOISE * point["mse"]):
        return (
            f"on validation the samples are worse than the point forecast: CRPS {seen['crps']:.3f} against "
            f"its MAE of {point['mae']:.3f}, and MSE {seen['mse']:.3f} against {point['mse']:.3f}. {_FIX}"
        )
    if (held := seen["coverage"]["95"]) < _LEAST_HELD:
        return f"on validation the samples' 95% interval holds only {held:.0%} of the labels. {_FIX}"
    return None
