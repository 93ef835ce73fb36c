"""The report's figures. A figure of single runs shows the lowest seed, never the best."""

import contextlib
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distdf.exp.reports.cells import Cell, Place, grouped
from distdf.exp.reports.comparisons import Comparison, headline
from distdf.exp.reports.runs import BASELINE, FINISHED, Run
from distdf.exp.reports.tables import compared_place
from distdf.exp.store.plots import FORECAST, OBSERVED, SECOND, figure_file, shortened
from distdf.exp.store.run_folder import HISTORY, SHOWCASE
from distdf.exp.store.storage import read_json

_WIDTH, _GREY = 10, "#8a8f98"
_EXAMPLES = 3  # of forecasts and of convergence, unless they are the report's subject
_GAINS_IN_A_FIGURE = 40
_CURVES = {
    "train_mse": "training MSE",
    "val_mse": "validation MSE",
    "train_discrepancy": "training discrepancy",
    "val_discrepancy": "validation discrepancy",
}


@dataclass(frozen=True)
class Picture:
    kind: str
    path: Path
    caption: str


def read_history(run: Run) -> pd.DataFrame:
    """A run's epochs, with numbers in every column but `stage`. A damaged file raises ValueError."""
    try:
        history = pd.read_csv(Path(run.folder or "", HISTORY)).set_index("stage").astype(float)
        return history.astype({"epoch": int}).reset_index()
    except (OSError, KeyError) as error:
        raise ValueError(error) from error


class Gallery:
    """Draws figures into a folder. A run whose files cannot be drawn gets a note instead."""

    def __init__(self, folder: Path, subject: str | None) -> None:
        self.folder, self.subject = folder, subject
        self.pictures: list[Picture] = []
        self.notes: list[str] = []

    def draw(self, cells: Sequence[Cell], comparisons: Sequence[Comparison]) -> None:
        measured = [cell for cell in cells if not cell.is_average and cell.by_seed("mse")]
        gains = [each for each in headline(comparisons) if not (each.cell.diverged or each.baseline.diverged)]
        for start in range(0, len(gains), _GAINS_IN_A_FIGURE):
            self._gains(gains[start : start + _GAINS_IN_A_FIGURE])
        pairs = [
            each
            for each in comparisons
            if not each.cell.is_average
            and each.cell.example.loss.startswith("DistDF")
            and each.difference("mse")
        ]
        pairs.sort(key=lambda each: each.cell.example.loss != "DistDF")
        for rivals in self._examples(
            "forecasts", grouped(pairs, lambda each: each.cell.place._replace(loss=""))
        ):
            self._forecasts(rivals[0])
        for line in grouped(measured, lambda cell: cell.place._replace(loss="", horizon="")).values():
            self._gamma(line)
        for together in self._examples(
            "convergence", grouped(measured, lambda cell: cell.place._replace(loss=""))
        ):
            self._convergence(together)

    def _examples(self, kind: str, groups: dict[Place, Any]) -> list[Any]:
        if kind == self.subject:
            return list(groups.values())
        by_line = grouped(groups, lambda place: (place.dataset, place.model))
        return [groups[places[0]] for places in by_line.values()][:_EXAMPLES]

    @contextlib.contextmanager
    def _figure(self, kind: str, height: float, caption: str) -> Iterator[Figure]:
        number = 1 + sum(picture.kind == kind for picture in self.pictures)
        path = self.folder / f"{kind}_{number}.png"
        with figure_file(path, _WIDTH, height) as figure:
            matplotlib.rcParams["savefig.dpi"] = 150
            yield figure
        self.pictures.append(Picture(kind, path, caption))

    def _gains(self, comparisons: Sequence[Comparison]) -> None:
        caption = "Test MSE against DF, with 95% intervals. Grey is within noise; hollow has one seed."
        with self._figure("gains", 0.8 + 0.26 * len(comparisons), caption) as figure:
            axes, labels = figure.subplots(), []
            show_history = len({each.cell.place.history for each in comparisons}) > 1
            for row, each in enumerate(comparisons):
                difference, place = each.difference("mse"), compared_place(each)
                assert difference is not None
                margin = None if difference.margin is None else difference.as_percent(difference.margin)
                colour = {"better": FORECAST, "worse": SECOND}.get(difference.verdict, _GREY)
                face = "white" if margin is None else colour
                axes.errorbar(
                    difference.percent, row, xerr=margin, fmt="o", color=colour, mfc=face, capsize=2.5
                )
                words = [place.model, place.dataset, *[f"H={place.history}"] * show_history, place.loss]
                words.append(place.horizon if each.cell.is_average else f"T={place.horizon}")
                labels.append(" · ".join(shortened(word, 36) for word in words))
            axes.axvline(0, color=OBSERVED, linewidth=0.8)
            axes.set_yticks(range(len(labels)), labels)
            axes.set(ylim=(len(labels) - 0.4, -0.6), xlabel="change in MSE, % of DF's (left is better)")
            axes.grid(axis="y", color="#eeeeee")

    def _forecasts(self, comparison: Comparison) -> None:
        cells = (comparison.baseline, comparison.cell)
        seed = min(set.intersection(*(set(cell.by_seed("mse")) for cell in cells)))
        runs = [run for cell in cells for run in cell.runs if run.seed == seed]
        first, second = (self._showcase(run) for run in runs)
        if not first or len(first) != len(second):
            return
        caption = f"{_describe(cells[1].place)}, seed {seed}. Evenly spaced test windows, in original units."
        with self._figure("forecasts", 0.7 + 1.45 * len(first), caption) as figure:
            grid = figure.subplots(len(first), 2, squeeze=False, sharex=True, sharey="row")
            for column, (cell, panels, colour) in enumerate(
                zip(cells, (first, second), (SECOND, FORECAST), strict=True)
            ):
                for axes, (title, observed, forecast) in zip(grid[:, column], panels, strict=True):
                    steps = np.arange(len(observed)) - (len(observed) - len(forecast)) + 1
                    axes.plot(steps, observed, color=OBSERVED, linewidth=0.9, label="observed")
                    marker = "o" if len(forecast) == 1 else None
                    axes.plot(steps[steps > 0], forecast, color=colour, marker=marker, label="forecast")
                    axes.axvline(0, color=_GREY, linewidth=0.8, linestyle=":")
                    axes.set_ylabel("" if column else shortened(title, 20))
                grid[0, column].set_title(shortened(cell.place.loss, 36), loc="left", fontweight="bold")
                grid[0, column].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
                grid[-1, column].set_xlabel("steps ahead")

    def _showcase(self, run: Run) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Each window's title, observations and forecast."""
        path, steps = Path(run.folder or "", SHOWCASE), run.pred_len
        try:
            return [
                (
                    str(panel["title"]),
                    np.array(panel["history"] + panel["label"][:steps], dtype=float).reshape(
                        run.seq_len + steps
                    ),
                    np.array(panel["forecast"][:steps], dtype=float).reshape(steps),
                )
                for panel in read_json(path)["panels"]
            ]
        except (OSError, KeyError, TypeError, ValueError):
            self.notes.append(f"{path} is missing or damaged, so its forecasts are not drawn.")
            return []

    def _gamma(self, cells: Sequence[Cell]) -> None:
        swept = [cell for cell in cells if "gamma" in cell.variant and not cell.diverged]
        swept = [cell for cell in swept if cell.example.all_settings["gamma"]]  # an unset one has no place
        panels = grouped(swept, lambda cell: cell.place.horizon)
        if not any(len(panel) > 1 for panel in panels.values()):
            return
        caption = (
            f"{_describe(cells[0].place._replace(horizon=''))}: mean and deviation over seeds. "
            "Choose γ on validation data, not here."
        )
        columns = min(len(panels), 4)
        rows = math.ceil(len(panels) / columns)
        gammas = sorted({_gamma_of(cell) for cell in swept})
        with self._figure("gamma", 0.3 + 2.6 * rows, caption) as figure:
            for number, (horizon, panel) in enumerate(panels.items(), 1):
                axes = figure.add_subplot(rows, columns, number)
                for label, line in grouped(panel, _label_without_gamma).items():
                    line.sort(key=_gamma_of)
                    errors = [list(cell.by_seed("mse").values()) for cell in line]
                    spread = [stdev(each) if len(each) > 1 else 0 for each in errors]
                    positions = [gammas.index(_gamma_of(cell)) for cell in line]
                    axes.errorbar(
                        positions, list(map(fmean, errors)), spread, marker="o", ms=3, capsize=2, label=label
                    )
                for cell in cells:
                    if cell.example.loss == BASELINE and cell.place.horizon == horizon and not cell.diverged:
                        axes.axhline(
                            fmean(cell.by_seed("mse").values()), color=_GREY, ls="--", label=cell.place.loss
                        )
                axes.set_xticks(
                    range(len(gammas)), [f"{gamma:g}" for gamma in gammas], rotation=45 * (columns > 2)
                )
                axes.set(xlabel="γ", ylabel="test MSE" if number == 1 else "")
                axes.set_title(f"horizon {horizon}", loc="left")
            _legend(figure, figure.axes[0])

    def _convergence(self, cells: Sequence[Cell]) -> None:
        histories = {}
        for cell in cells:
            run = next(run for run in cell.runs if run.status == FINISHED)
            if run.metrics.get("epochs") == 0:  # a naive model has nothing to train
                continue
            try:
                history = read_history(run)
                histories[f"{cell.place.loss}, seed {run.seed}"] = history[history["stage"] == "model"]
            except ValueError:
                self.notes.append(f"The {HISTORY} of {run.folder} is missing or damaged, so it is not drawn.")
        curves = [name for name in _CURVES if any(name in history for history in histories.values())]
        if not curves:
            return
        with self._figure(
            "convergence", 2.7 + 0.2 * (len(histories) // 5), f"{_describe(cells[0].place)}."
        ) as figure:
            for axes, name in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
                for number, (label, history) in enumerate(histories.items()):
                    values = history.reindex(columns=[name])[name]
                    style = (
                        {"color": _GREY}
                        if label.startswith(f"{BASELINE},")
                        else {"ls": ("-", "--", ":")[number // 7 % 3]}
                    )
                    axes.plot(history["epoch"], values, marker="o", ms=3, label=label, **style)
                axes.set_title(_CURVES[name], loc="left")
                axes.set_xlabel("epoch")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            _legend(figure, figure.axes[0])


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles, [textwrap.fill(label, 34) for label in labels], loc="outside lower center", ncols=4
    )


def _describe(place: Place) -> str:
    horizon = f", horizon {place.horizon}" if place.horizon else ""
    return f"{place.model} on {place.dataset}, history {place.history}{horizon}"


def _gamma_of(cell: Cell) -> float:
    return float(cell.example.all_settings["gamma"])


def _label_without_gamma(cell: Cell) -> str:
    others = [f"{name}={cell.example.all_settings.get(name)}" for name in cell.variant if name != "gamma"]
    return ", ".join([cell.example.loss, *others])
