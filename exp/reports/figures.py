"""The report's figures, as PNG and vector PDF. One of single runs shows the lowest seed, never the best."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distdf._files import atomic_file
from distdf.exp.reports import drawing
from distdf.exp.reports.cells import Cell, Method, Place, grouped
from distdf.exp.reports.comparisons import Comparison, headline
from distdf.exp.reports.ranks import Ranking
from distdf.exp.reports.runs import FINISHED, Run
from distdf.exp.reports.studies import Study
from distdf.exp.reports.tables import compared_place
from distdf.exp.store.plots import OBSERVED, figure_file, shortened
from distdf.exp.store.run_folder import HISTORY, SHOWCASE
from distdf.exp.store.storage import read_json

Item = TypeVar("Item")
_WIDTH = 7.5  # about a page's, so that print keeps the size of the text
_TITLE_ROOM = 100  # characters across a figure
_EXAMPLES = 3  # of forecasts and of convergence, unless they are the report's subject
_GAINS_IN_A_FIGURE, _PANELS_IN_A_FIGURE, _MOST_RANKED = 36, 12, 24
_GREY = "#8a8f98"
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
    title: str


def read_history(run: Run) -> pd.DataFrame:
    """A run's epochs, with numbers in every column but `stage`. A damaged file raises ValueError."""
    try:
        history = pd.read_csv(Path(run.folder or "", HISTORY)).set_index("stage").astype(float)
        return history.astype({"epoch": int}).reset_index()
    except (OSError, KeyError) as error:
        raise ValueError(error) from error


class Gallery:
    """Draws figures into a folder. A run whose files cannot be drawn gets a note instead."""

    def __init__(self, folder: Path, subject: Sequence[str]) -> None:
        self.folder, self.subject = folder, subject
        self.pictures: list[Picture] = []
        self.notes: list[str] = []
        self._numbers: dict[Method, int] = {}

    def draw(
        self,
        cells: Sequence[Cell],
        comparisons: Sequence[Comparison],
        studies: Sequence[Study],
        ranking: Ranking | None,
    ) -> None:
        measured = [cell for cell in cells if not cell.is_average and cell.by_seed("mse")]
        gains = [each for each in headline(comparisons) if each.cell.is_ranked and each.baseline.is_ranked]
        for chunk in self._chunks(gains, _GAINS_IN_A_FIGURE, "gains" in self.subject):
            self._gains(chunk)
        if ranking and len(self._first(ranking.methods, _MOST_RANKED)) == len(ranking.methods):
            height = 1.1 + 0.11 * len(ranking.methods) + 0.1 * len(ranking.cliques)
            caption = f"{ranking.caption} A bar joins methods that the tests do not tell apart."
            with self._figure("ranks", height, caption, "Ranks across data sets") as figure:
                drawing.draw_ranks(figure, ranking)
        baselines = list({each.baseline.place: each.baseline for each in comparisons}.values())
        for study in (Study("steps", "Error by step", "", "", measured), *studies):
            if study.axis:
                self._curves(study, baselines)
            else:
                self._steps(study)
        pairs = [each for each in comparisons if not each.cell.is_average and each.difference("mse")]
        pairs = [each for each in pairs if each.cell.folds == 1]
        pairs = [each for each in pairs if each.cell.place.history == each.baseline.place.history]
        pairs.sort(key=lambda each: (not each.cell.example.own_code, each.cell.example.loss != "DistDF"))
        contests = grouped(pairs, lambda each: each.cell.place._replace(**{each.part: ""}))
        for rivals in self._examples("forecasts", contests):
            self._forecasts(rivals[0])
        rival = {each.part: "" for each in comparisons} | {"loss": ""}
        panels = grouped(measured, lambda cell: cell.place._replace(**rival))
        for together in self._examples("convergence", panels):
            self._convergence(self._few_methods(together))
        if self.subject and not any(picture.kind in self.subject for picture in self.pictures):
            needs = "finished runs that differ in what it compares"
            self.notes.append(f"The {self.subject[0]} figure is not drawn: it needs {needs}.")

    def _first(self, items: Sequence[Item], most: int) -> Sequence[Item]:
        if len(items) > most:
            self.notes.append("A crowded figure has only the first methods or panels, or is left out.")
        return items[:most]

    def _few_methods(self, cells: Sequence[Cell]) -> list[Cell]:
        """Those of as many methods as there are colours, in the tables' order and never by their errors."""
        methods = self._first(list(dict.fromkeys(cell.method for cell in cells)), len(drawing.COLOURS))
        return [cell for cell in cells if cell.method in methods]

    def _chunks(self, items: Sequence[Item], size: int, is_subject: bool) -> Sequence[Sequence[Item]]:
        """The items of each figure."""
        chunks = [items[start : start + size] for start in range(0, len(items), size)]
        return chunks if is_subject else self._first(chunks, _EXAMPLES)

    def _examples(self, kind: str, groups: dict[Place, Any]) -> list[Any]:
        if kind in self.subject:
            return list(groups.values())
        by_line = grouped(groups, lambda place: (place.dataset, place.model))
        return [groups[places[0]] for places in by_line.values()][:_EXAMPLES]

    @contextlib.contextmanager
    def _figure(self, kind: str, height: float, caption: str, title: str) -> Iterator[Figure]:
        number = 1 + sum(picture.kind == kind for picture in self.pictures)
        path = self.folder / f"{kind}_{number}.png"
        with figure_file(path, _WIDTH, height) as figure:
            matplotlib.rcParams.update({"savefig.dpi": 150, "pdf.fonttype": 42})  # publishers refuse Type 3
            yield figure
            with atomic_file(path.with_suffix(".pdf")) as file:
                figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        self.pictures.append(Picture(kind, path, caption, title))

    def _gains(self, comparisons: Sequence[Comparison]) -> None:
        rows = [
            (own.model, own.dataset, f"H = {own.history}", own.loss, re.sub(r"^(?=\d)", "T = ", own.horizon))
            for own in map(compared_place, comparisons)
        ]
        method = 0 if comparisons[0].part == "model" else 3
        shown = [n for n, column in enumerate(zip(*rows, strict=True)) if n == method or len(set(column)) > 1]
        shared = ", ".join(word for n, word in enumerate(rows[0]) if n not in shown)
        labels = [drawing.wrapped(" · ".join(row[n] for n in shown), 64) for row in rows]
        lines = 1 + max(label.count("\n") for label in labels)
        against = f"{comparisons[0].against} ({shared})" if shared else comparisons[0].against
        caption = (
            f"Test MSE against {against}, with 95% intervals. "
            "Black is better or worse by the tests, and grey is not. Hollow has one seed."
        )
        height = 0.8 + (0.08 + 0.14 * lines) * len(rows)
        with self._figure("gains", height, caption, "Change in error") as figure:
            axes = figure.subplots()
            for row, each in enumerate(comparisons):
                difference = each.difference("mse")
                assert difference is not None
                margin = None if difference.margin is None else difference.as_percent(difference.margin)
                colour = "black" if each.verdict("mse") in ("better", "worse") else _GREY
                face = "white" if margin is None else colour
                axes.errorbar(
                    difference.percent, row, xerr=margin, fmt="o", color=colour, mfc=face, capsize=2.5
                )
            axes.axvline(0, color=OBSERVED, linewidth=0.8)
            axes.set_yticks(range(len(labels)), labels)
            axes.set(ylim=(len(labels) - 0.4, -0.6), xlabel="change in MSE, % (left is better)")
            axes.grid(axis="y", color="#eeeeee")

    def _forecasts(self, comparison: Comparison) -> None:
        cells = (comparison.baseline, comparison.cell)
        seed = min(set.intersection(*(set(cell.by_seed("mse")) for cell in cells)))
        runs = [run for cell in cells for run in cell.runs if run.seed == seed]
        first, second = (self._showcase(run) for run in runs)
        if not first or len(first) != len(second):
            return
        caption = f"{_describe(cells)} Seed {seed}. Evenly spaced test windows, in original units."
        with self._figure("forecasts", 0.7 + 1.1 * len(first), caption, "Forecasts side by side") as figure:
            grid = figure.subplots(len(first), 2, squeeze=False, sharex=True, sharey="row")
            for column, (cell, panels) in enumerate(zip(cells, (first, second), strict=True)):
                pen = drawing.pens_for(cells, self._numbers)[cell.method] | {"ls": "-"}
                for axes, (title, observed, forecast) in zip(grid[:, column], panels, strict=True):
                    steps = np.arange(len(observed)) - (len(observed) - len(forecast)) + 1
                    axes.plot(steps, observed, color=OBSERVED, linewidth=0.9, label="observed")
                    axes.plot(steps[steps > 0], forecast, markevery=len(forecast), **pen)
                    axes.axvline(0, color=_GREY, linewidth=0.8, linestyle=":")
                    axes.set_ylabel("" if column else shortened(title, 20))
                grid[0, column].set_title(drawing.wrapped(pen["label"], 36), loc="left", fontweight="bold")
                grid[-1, column].set_xlabel("steps ahead")
            drawing.legend(figure)

    def _showcase(self, run: Run) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Each window's title, observations and forecast."""
        path, steps = Path(run.folder or "", SHOWCASE), run.pred_len
        try:
            windows = []
            for panel in read_json(path)["panels"]:
                observed = np.array(panel["history"] + panel["label"][:steps], dtype=float)
                forecast = np.array(panel["forecast"][:steps], dtype=float).reshape(steps)
                windows.append((str(panel["title"]), observed.reshape(run.seq_len + steps), forecast))
            return windows
        except (OSError, KeyError, TypeError, ValueError):
            self.notes.append(f"{path} is missing or damaged, so its forecasts are not drawn.")
            return []

    @contextlib.contextmanager
    def _panels(
        self, kind: str, names: Sequence[str], entries: int, caption: str, title: str
    ) -> Iterator[list[Axes]]:
        """A figure with a panel of each name, over a legend of so many `entries`."""
        columns = 2 if len(names) == 4 else min(len(names), 3)
        rows = math.ceil(len(names) / columns)
        with self._figure(kind, 0.5 + 1.9 * rows + 0.2 * (entries // 3), caption, title) as figure:
            for number, name in enumerate(names, 1):
                axes = figure.add_subplot(rows, columns, number)
                axes.set_title(drawing.wrapped(name, _TITLE_ROOM // columns), loc="left", fontsize=9)
            yield figure.axes
            drawing.legend(figure)

    def _errors(self, study: Study, cells: Sequence[Cell], draw: Callable[..., None], about: str) -> None:
        """A panel for each data set and horizon; and for each model, if objectives are compared on all."""
        models = grouped(cells, lambda cell: cell.example.model).values()
        by_model = len(models) > 1 and all(len({cell.example.loss for cell in own}) > 1 for own in models)
        titled = grouped(cells, lambda cell: _panel_title(cell, by_model)).items()
        panels = [(name, own) for name, own in titled if own[0].place.condition or not study.axis]
        xlabel = {"": "steps ahead", "gamma": "γ"}.get(study.axis, study.axis)
        for chunk in self._chunks(panels, _PANELS_IN_A_FIGURE, study.kind in self.subject):
            shown = {name: self._few_methods(own) for name, own in chunk}
            pens = drawing.pens_for([cell for own in shown.values() for cell in own], self._numbers)
            caption = f"{study.about} {about}".strip()
            with self._panels(study.kind, list(shown), len(pens), caption, study.title) as grid:
                for axes, own in zip(grid, shown.values(), strict=True):
                    axes.set(xlabel=xlabel, ylabel="test MSE")
                    draw(axes, own, pens)

    def _curves(self, study: Study, baselines: Sequence[Cell]) -> None:
        """A baseline that lacks the flag is a dashed level."""
        swept = {(cell.example.model, cell.example.loss) for cell in study.cells}
        levels = [cell for cell in baselines if (cell.example.model, cell.example.loss) not in swept]
        cells = [*study.cells, *levels] if study.is_sensitivity else study.cells
        cells = [cell for cell in cells if cell.by_seed("mse") and not (cell.is_average or cell.diverged)]
        about = "Mean and standard deviation over seeds."
        about += " Choose a value on validation data, not here." if study.is_sensitivity else ""
        draw = functools.partial(drawing.draw_curves, to_scale=study.kind in ("noise", "missing"))
        self._errors(study, cells, draw, about)

    def _steps(self, study: Study) -> None:
        """Each data set at its longest horizon."""
        cells = [cell for cell in study.cells if not (cell.is_average or cell.diverged)]
        cells = [cell for cell in cells if any(run.mse_by_step for run in cell.runs)]
        longest = {cell.place.dataset: cell.horizons for cell in sorted(cells, key=lambda own: own.horizons)}
        cells = [cell for cell in cells if cell.horizons == longest[cell.place.dataset]]
        about = "Test MSE at each step of the horizon, as the mean over seeds."
        self._errors(study, cells, drawing.draw_steps, about)

    def _convergence(self, cells: Sequence[Cell]) -> None:
        lines, pens = [], drawing.pens_for(cells, self._numbers)
        for cell in cells:
            run, pen = next(run for run in cell.runs if run.status == FINISHED), pens[cell.method]
            if run.metrics.get("epochs") == 0:  # a naive model has nothing to train
                continue
            try:
                history = read_history(run).query("stage == 'model'").set_index("epoch")
                pen["label"] += f", seed {run.seed}"
                lines += [(own, pen) for name, own in history.items() if name in _CURVES and own.count()]
            except ValueError:
                self.notes.append(f"The {HISTORY} of {run.folder} is missing or damaged, so it is not drawn.")
        if not (curves := grouped(lines, lambda line: _CURVES[str(line[0].name)])):
            return
        with self._panels("convergence", [*curves], len(cells), _describe(cells), "Convergence") as grid:
            for axes, own in zip(grid, curves.values(), strict=True):
                for values, pen in own:
                    axes.plot(values, **pen)
                axes.set_xlabel("epoch")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _describe(cells: Sequence[Cell]) -> str:
    place, models = cells[0].place, dict.fromkeys(cell.place.model for cell in cells)
    return f"{', '.join(models)} on {place.dataset}, look-back {place.history}, horizon {place.horizon}."


def _panel_title(cell: Cell, by_model: bool) -> str:
    title = f"{cell.place.dataset}, T = {cell.place.horizon}"
    return f"{cell.example.model} on {title}" if by_model else title
