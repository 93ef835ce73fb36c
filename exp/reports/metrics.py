"""What the tables can show of a run, by its key in `Run.metrics`."""

from collections.abc import Callable, Sequence

from matplotlib.ticker import EngFormatter

from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.reports.runs import Run

_TEST_AGAIN = "Repeat their commands with --is_training 0, and with --metric_file for your own."


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if round(value, 1) >= 100 else f"{value:#.3g}"


def _count(value: float) -> str:
    return EngFormatter(sep="").format_eng(float(f"{value:.3g}"))


ERROR_NAMES = {
    "mse": "MSE",
    "mae": "MAE",
    "rmse": "RMSE",
    "mase": "MASE",
    "smape": "sMAPE",
    "crps": "CRPS",
    "crps_sum": "CRPS-sum",
    "crps_sum_d3u": "CRPS-sum (D3U)",
}
COSTS: dict[str, tuple[str, Callable[[float], str]]] = {  # each with its heading, and how it is printed
    "parameters": ("Parameters", _count),
    "multiply_adds": ("Multiply-adds", _count),
    "training_seconds": ("Training, s", _three_digits),
    "epoch_seconds": ("Epoch, s", _three_digits),
    "inference_seconds": ("Inference, ms", lambda seconds: _three_digits(seconds * 1e3)),
    "peak_memory_bytes": ("Memory, MB", lambda size: _three_digits(size / 1e6)),
}


def metric_name(metric: str) -> str:
    if metric in COSTS:
        return COSTS[metric][0]
    if metric.endswith(".py"):  # a user's goes by its file
        return metric.removesuffix(".py")
    return ERROR_NAMES.get(metric) or f"{metric.removeprefix('coverage_')}%"


def choose_metrics(names: Sequence[str], runs: Sequence[Run]) -> tuple[list[str], list[str]]:
    """The keys that `--metrics` names, and notes on the runs that lack them."""
    keys = [*dict.fromkeys(key for run in runs for key in run.metric_code), *ERROR_NAMES]
    known = {spelling.lower(): key for key in keys for spelling in (key.removesuffix(".py"), key)}
    measured, chosen, notes = [run for run in runs if run.metrics], [], []
    for name in filter(None, (part.strip() for word in names for part in word.split(","))):
        if not (key := known.get(name.lower())):
            raise UsageError(f"--metrics takes {', '.join(keys)}, not {name!r}.{suggestion(name, known)}")
        if len({run.metric_code[key] for run in runs if key in run.metric_code}) > 1:
            raise UsageError(f"These runs were scored by different versions of {key}. {_TEST_AGAIN}")
        if lacking := sum(key not in run.metrics for run in measured):
            note = f"{lacking} of {len(measured)} results lack a finite {name}. {_TEST_AGAIN}"
            if lacking == len(measured) and key != "crps":
                raise UsageError(note)
            notes.append("The CRPS of a point forecast is its MAE." if key == "crps" else note)
        chosen.append(key)
    return list(dict.fromkeys(chosen)), notes
