"""What the tables can show of a run, by its key in `Run.metrics`."""

from collections.abc import Callable

from matplotlib.ticker import EngFormatter


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if round(value, 1) >= 100 else f"{value:#.3g}"


def _count(value: float) -> str:
    return EngFormatter(sep="").format_eng(float(f"{value:.3g}"))


ERROR_NAMES = {
    "mse": "MSE",
    "mae": "MAE",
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
    return ERROR_NAMES.get(metric) or f"{metric.removeprefix('coverage_')}%"
