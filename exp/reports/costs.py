"""The efficiency table: what each method costs, beside its errors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean

from matplotlib.ticker import EngFormatter

from distdf.exp.reports.cells import Cell
from distdf.exp.reports.layouts import LAYOUTS
from distdf.exp.reports.runs import Run
from distdf.exp.reports.style import Style
from distdf.exp.reports.tables import ResultTable, TableCell, place_order, results_table


def efficiency_table(cells: Sequence[Cell], style: Style) -> ResultTable:
    """A row for each method and horizon: its MSE and MAE, then each cost as the mean over seeds."""
    cells = [cell for cell in cells if not cell.is_average]
    layout = LAYOUTS["efficiency"]
    errors = results_table(
        cells, "efficiency", replace(style, hide=("deviations", "published")), metrics=("mse", "mae")
    )
    cells.sort(key=lambda cell: place_order(cell.place, layout.rows, style))  # a row each, as in `errors`
    rows = [
        (labels, [*entries, *(_mean(cell, *cost) for cost in _COSTS.values())])
        for (labels, entries), cell in zip(errors.rows, cells, strict=True)
    ]
    machines = sorted({_machine(run) for cell in cells for run in cell.runs if run.config})
    about = (
        "Multiply-adds and inference time are for one window. Multiply-adds count matrix products and "
        "convolutions only. Peak memory is that of training: the process's on a CPU, the tensors' on a GPU. "
        f"Measured on {'; '.join(machines) or 'nothing'}."
    )
    columns = [*errors.columns, *((heading,) for heading in _COSTS)]
    return replace(errors, columns=columns, rows=rows, caption=f"{errors.caption} {about}").without_constant(
        "Model", "Objective", "Horizon"
    )


def _mean(cell: Cell, metric: str, divisor: str | float, spell: Callable[[float], str]) -> TableCell:
    """The mean of `metric` / `divisor` over the runs that have both. `divisor` is a unit or a metric."""
    pairs = [
        (run.metrics.get(metric), run.metrics.get(divisor) if isinstance(divisor, str) else divisor)
        for run in cell.runs
    ]
    values = [value / by for value, by in pairs if value is not None and by]
    return TableCell(spell(fmean(values))) if values else TableCell("–", style="quiet")


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if round(value, 1) >= 100 else f"{value:#.3g}"


def _count(value: float) -> str:
    return EngFormatter(sep="").format_eng(float(f"{value:.3g}"))


def _machine(run: Run) -> str:
    ran_on = run.config["ran_on"]
    device, threads = ran_on.get("device", "an unknown device"), ran_on.get("threads")
    noun = "thread" if threads == 1 else "threads"
    return f"a CPU with {threads} {noun}" if device == "cpu" else str(device)


_COSTS: dict[str, tuple[str, str | float, Callable[[float], str]]] = {
    "Parameters": ("parameters", 1, _count),
    "Multiply-adds": ("multiply_adds", 1, _count),
    "Training, s": ("training_seconds", 1, _three_digits),
    "Epoch, s": ("training_seconds", "epochs", _three_digits),
    "Inference, ms": ("inference_seconds", 1e-3, _three_digits),
    "Memory, MB": ("peak_memory_bytes", 1e6, _three_digits),
}
