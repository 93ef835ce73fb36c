"""Curves of the error and the critical-difference diagram, drawn on a given figure."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from statistics import stdev
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distdf.exp.reports.cells import Cell, grouped
from distdf.exp.reports.layouts import label_order
from distdf.exp.reports.ranks import Ranking
from distdf.exp.store.plots import FORECAST, OBSERVED, SECOND, shortened

GREY = "#8a8f98"
COLOURS = (FORECAST, SECOND, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a")
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "os^Dv"
# In characters: titles across the figure, tick labels across a panel, a legend's label in four columns.
_TITLE_ROOM, _TICK_ROOM, _LEGEND_ROOM = 100, 34, 20
_MOST_TICKS, _MOST_TEXT_LINES = 12, 4


class Pens:
    """A method keeps its look in all figures, and differs from the others in print without colour."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, str, str], int] = {}

    def of(self, cell: Cell) -> dict[str, Any]:
        """Matplotlib's keywords for the line of the cell's method."""
        number = self._numbers.setdefault(cell.place[1:4], len(self._numbers))
        cycle, colour = divmod(number, len(COLOURS))
        marker, dashes = _MARKERS[number % len(_MARKERS)], _DASHES[cycle % len(_DASHES)]
        return {"color": COLOURS[colour], "marker": marker, "ms": 3.5, "ls": dashes}


def method_names(cells: Sequence[Cell]) -> dict[tuple[str, str, str], str]:
    """For a legend, by `place[1:4]`: those of the model, objective and look-back that differ."""
    methods = list(dict.fromkeys(cell.place[1:4] for cell in cells))
    differing = [part for part in range(3) if len({method[part] for method in methods}) > 1] or [0, 1]
    return {
        method: " · ".join(
            f"H = {method[2]}" if part == 2 else method[part] for part in differing if method[part]
        )
        for method in methods
    }


def panels(figure: Figure, titles: Sequence[str], xlabel: str) -> list[Axes]:
    """Add a panel for each title, with the test MSE on its vertical axis."""
    rows, columns = panel_grid(len(titles))
    for number, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, number + 1)
        axes.set_title(wrapped(title, _TITLE_ROOM // columns), loc="left", fontsize=9)
        axes.set(xlabel=xlabel, ylabel="" if number % columns else "test MSE")
    return figure.axes


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and columns for so many panels."""
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def draw_curves(
    axes: Axes, cells: Sequence[Cell], names: Mapping[Any, str], pens: Pens, to_scale: bool
) -> None:
    """The mean and deviation at each condition. Unless `to_scale`, conditions are evenly spaced."""
    values = sorted({cell.place.condition for cell in cells}, key=lambda value: label_order("", value))
    positions = {value: float(value) if to_scale else number for number, value in enumerate(values)}
    for method, line in grouped(cells, lambda cell: cell.place[1:4]).items():
        line.sort(key=lambda cell: positions[cell.place.condition])
        errors = [list(cell.by_seed("mse").values()) for cell in line]
        axes.errorbar(
            [positions[cell.place.condition] for cell in line],
            [np.mean(own) for own in errors],
            [stdev(own) if len(own) > 1 else math.nan for own in errors],
            capsize=2,
            label=names[method],
            **pens.of(line[0]),
        )
    values = values[:: math.ceil(len(values) / _MOST_TICKS)]
    labels = [f"{float(value):.3g}" if _is_number(value) else wrapped(value, 12) for value in values]
    is_crowded = sum(len(label) + 2 for label in labels) > _TICK_ROOM
    axes.set_xticks([positions[value] for value in values], labels, rotation=45 if is_crowded else 0)


def draw_steps(axes: Axes, cells: Sequence[Cell], names: Mapping[Any, str], pens: Pens) -> None:
    """A line for each cell: its MSE at each step of the horizon, as the mean over seeds."""
    for number, cell in enumerate(cells):
        errors = np.mean([run.mse_by_step for run in cell.runs if run.mse_by_step], axis=0)
        steps, every = np.arange(1, len(errors) + 1), max(1, len(errors) // 8)
        first = number * every // len(cells)  # markers take turns, so that no line hides an equal one
        axes.plot(steps, errors, markevery=(first, every), label=names[cell.place[1:4]], **pens.of(cell))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def draw_ranks(figure: Figure, ranking: Ranking) -> None:
    """The better half of the methods to the left, the others to the right; a bar joins each clique."""
    axes, count, cliques = figure.subplots(), len(ranking.methods), ranking.cliques
    ranked, half = sorted(zip(ranking.mean_ranks, ranking.methods, strict=True)), math.ceil(count / 2)
    top, margin, difference = 0.6 + 0.4 * len(cliques), 0.06 * (count - 1), ranking.critical_difference
    for number, (rank, method) in enumerate(ranked):
        is_left = number < half
        depth = top + (number if is_left else count - 1 - number)
        edge = 1 - margin if is_left else count + margin
        axes.plot([rank, rank, edge], [0, depth, depth], color=OBSERVED, linewidth=0.8, clip_on=False)
        label = f" {shortened(method, 30)} ({rank:.2f}) "
        axes.text(edge, depth, label, ha="right" if is_left else "left", va="center")
    bar: dict[str, Any] = {"color": FORECAST, "lw": 3.5, "solid_capstyle": "round", "marker": "o", "ms": 2.5}
    for number, ends in enumerate(cliques, 1):
        axes.plot(ends, [0.4 * number] * 2, clip_on=False, **bar)
    if difference <= count - 1:
        axes.plot([1, 1 + difference], [-1.4] * 2, color=OBSERVED, marker="|", clip_on=False)
    axes.text(1, -1.6, f"critical difference: {difference:.2f}", va="bottom")
    axes.set(xlim=(1, count), ylim=(top + half - 0.5, -2.4), yticks=[], xticks=range(1, count + 1))
    axes.xaxis.tick_top()
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set(visible=True, position=("data", 0))


def legend(figure: Figure) -> None:
    """One for all panels, below them."""
    entries: list[Any] = [entry for axes in figure.axes for entry in (*axes.containers, *axes.lines)]
    handles = {str(entry.get_label()): entry for entry in entries}
    handles = {
        label: entry for label, entry in handles.items() if not label.startswith(("_child", "_nolegend"))
    }
    labels = [wrapped(label, 30) for label in handles]
    labels = [f" {label}" if label.startswith("_") else label for label in labels]  # else it is hidden
    columns = 3 if max(map(len, labels)) > _LEGEND_ROOM else 4
    figure.legend(handles.values(), labels, loc="outside lower center", ncols=columns)


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=_MOST_TEXT_LINES, placeholder="…")


def _is_number(value: str) -> bool:
    try:
        return math.isfinite(float(value))
    except ValueError:
        return False
