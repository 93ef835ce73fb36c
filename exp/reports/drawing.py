"""Curves of the error and the critical-difference diagram, drawn on a given figure."""

import math
import re
import textwrap
from collections.abc import Sequence
from statistics import stdev
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distdf.exp.reports.cells import Cell, Method, grouped
from distdf.exp.reports.layouts import METHOD, label_order, method_name
from distdf.exp.reports.ranks import Ranking
from distdf.exp.store.plots import FORECAST, OBSERVED, SECOND, shortened

COLOURS = (FORECAST, SECOND, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a")
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "os^Dv"
_TICK_ROOM = 34  # characters across a panel
_MOST_TICKS, _MOST_TEXT_LINES = 12, 4


Pens = dict[Method, dict[str, Any]]  # Matplotlib's keywords for each line, its label included


def pens_for(cells: Sequence[Cell], numbers: dict[Method, int]) -> Pens:
    """Each method's pen. By the `numbers` that it adds to, a method keeps its look in all figures."""
    differing = [part for part in METHOD if len({getattr(cell.place, part) for cell in cells}) > 1]
    pens = {}
    for cell in cells:
        number = numbers.setdefault(cell.method, len(numbers))
        pens[cell.method] = {
            "color": COLOURS[number % len(COLOURS)],
            "marker": _MARKERS[number % len(_MARKERS)],  # for print without colour
            "ls": _DASHES[number // len(COLOURS) % len(_DASHES)],
            "ms": 3.5,
            "label": re.sub("^_", " _", method_name(cell.place, differing or METHOD[:2])),  # or it is hidden
        }
    return pens


def draw_curves(axes: Axes, cells: Sequence[Cell], pens: Pens, to_scale: bool) -> None:
    """The mean and deviation at each condition, evenly spaced unless `to_scale`. Without one, a level."""
    values = sorted({cell.place.condition for cell in cells} - {""}, key=lambda value: label_order("", value))
    positions = {value: float(value) if to_scale else number for number, value in enumerate(values)}
    for method, line in grouped(cells, lambda cell: cell.method).items():
        if not line[0].place.condition:
            axes.axhline(line[0].mean("mse") or 0, **pens[method]).set(ls="--", marker="")
            continue
        line.sort(key=lambda cell: positions[cell.place.condition])
        places = [positions[cell.place.condition] for cell in line]
        errors = [list(cell.by_seed("mse").values()) for cell in line]
        deviations = [stdev(own) if len(own) > 1 else math.nan for own in errors]
        axes.errorbar(places, [np.mean(own) for own in errors], deviations, capsize=2, **pens[method])
    values = values[:: math.ceil(len(values) / _MOST_TICKS)]
    rotation = 45 if sum(len(value) + 2 for value in values) > _TICK_ROOM else 0
    labels = [wrapped(value, 12) for value in values]
    axes.set_xticks([positions[value] for value in values], labels, rotation=rotation)


def draw_steps(axes: Axes, cells: Sequence[Cell], pens: Pens) -> None:
    """A line for each cell: its MSE at each step of the horizon, as the mean over seeds."""
    for number, cell in enumerate(cells):
        errors = np.mean([run.mse_by_step for run in cell.runs if run.mse_by_step], axis=0)
        steps, every = np.arange(1, len(errors) + 1), max(1, len(errors) // 8)
        first = number * every // len(cells)  # markers take turns, so that no line hides an equal one
        axes.plot(steps, errors, markevery=(first, every), **pens[cell.method])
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
    lines = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {wrapped(label, 30): handle for own in lines for handle, label in own}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=_MOST_TEXT_LINES, placeholder="…")
