"""The report's figures, as PNG and vector PDF. One of single runs shows the lowest seed, never the best."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distdf._files import atomic_file
from distdf.exp.reports import drawing
from distdf.exp.reports.cells import Cell, Place, grouped
from distdf.exp.reports.comparisons import Comparison, headline
from distdf.exp.reports.ranks import Ranking
from distdf.exp.reports.runs import FINISHED, Run
from distdf.exp.reports.studies import Study
from distdf.exp.reports.tables import compared_place
from distdf.exp.store.plots import OBSERVED, figure_file, shortened
from distdf.exp.store.run_folder import HISTORY, SHOWCASE
from distdf.exp.store.storage import read_json

Item = TypeVar("Item")
_WIDTH, _GREY = 7.5, drawing.GREY  # about a page's width, so that print keeps the size of the text
_EXAMPLES = 3  # of forecasts and of convergence, unless they are the report's subject
_GAINS_IN_A_FIGURE, _PANELS_IN_A_FIGURE, _MOST_RANKED = 36, 12, 24
_MOST_LINES = len(drawing.COLOURS)
_TITLES = {
    "gains": "Change in error",
    "ranks": "Ranks across data sets",
    "steps": "Error by step",
    "forecasts": "Forecasts side by side",
    "convergence": "Convergence",
}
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
    title: str = ""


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
        self._pens = drawing.Pens()

    def draw(
        self,
        cells: Sequence[Cell],
        comparisons: Sequence[Comparison],
        studies: Sequence[Study],
        ranking: Ranking | None,
    ) -> None:
        measured = [cell for cell in cells if not cell.is_average and cell.by_seed("mse")]
        gains = [each for each in headline(comparisons) if each.cell.is_ranked and each.baseline.is_ranked]
        starts = range(0, len(gains), _GAINS_IN_A_FIGURE)
        for start in starts if self.subject == "gains" else self._first(starts, _EXAMPLES):
            self._gains(gains[start : start + _GAINS_IN_A_FIGURE])
        if ranking and len(self._first(ranking.methods, _MOST_RANKED)) == len(ranking.methods):
            height = 1.1 + 0.11 * len(ranking.methods) + 0.1 * len(ranking.cliques)
            caption = f"{ranking.caption} A bar joins methods that the tests do not tell apart."
            with self._figure("ranks", height, caption) as figure:
                drawing.draw_ranks(figure, ranking)
        self._steps(measured)
        baselines = list({each.baseline.place: each.baseline for each in comparisons}.values())
        for study in studies:
            if study.axis:
                self._curves(study, baselines)
            else:
                self._steps(study.cells, study)
        pairs = [each for each in comparisons if not each.cell.is_average and each.difference("mse")]
        pairs = [each for each in pairs if each.cell.place.history == each.baseline.place.history]
        pairs.sort(key=lambda each: (not each.cell.example.own_code, each.cell.example.loss != "DistDF"))
        contests = grouped(pairs, lambda each: each.cell.place._replace(**{each.part: ""}))
        for rivals in self._examples("forecasts", contests):
            self._forecasts(rivals[0])
        rival = {each.part: "" for each in comparisons} | {"loss": ""}
        panels = grouped(measured, lambda cell: cell.place._replace(**rival))
        for together in self._examples("convergence", panels):
            self._convergence(self._few_methods(together))

    def _first(self, items: Sequence[Item], most: int) -> Sequence[Item]:
        if len(items) > most:
            self.notes.append("A crowded figure has only the first methods or panels, or is left out.")
        return items[:most]

    def _few_methods(self, cells: Sequence[Cell]) -> list[Cell]:
        """Those of as many methods as there are colours, in the tables' order and never by their errors."""
        methods = self._first(list(dict.fromkeys(cell.place[1:4] for cell in cells)), _MOST_LINES)
        return [cell for cell in cells if cell.place[1:4] in methods]

    def _chunks(self, panels: dict[str, list[Cell]], is_subject: bool = False) -> list[dict[str, list[Cell]]]:
        """The panels of each figure."""
        items = [(title, self._few_methods(cells)) for title, cells in panels.items()]
        starts = range(0, len(items), _PANELS_IN_A_FIGURE)
        shown = starts if is_subject else self._first(starts, _EXAMPLES)
        return [dict(items[start : start + _PANELS_IN_A_FIGURE]) for start in shown]

    def _examples(self, kind: str, groups: dict[Place, Any]) -> list[Any]:
        if kind == self.subject:
            return list(groups.values())
        by_line = grouped(groups, lambda place: (place.dataset, place.model))
        return [groups[places[0]] for places in by_line.values()][:_EXAMPLES]

    @contextlib.contextmanager
    def _figure(self, kind: str, height: float, caption: str, title: str = "") -> Iterator[Figure]:
        number = 1 + sum(picture.kind == kind for picture in self.pictures)
        path = self.folder / f"{kind}_{number}.png"
        with figure_file(path, _WIDTH, height) as figure:
            matplotlib.rcParams.update({"savefig.dpi": 150, "pdf.fonttype": 42})  # publishers refuse Type 3
            yield figure
            with atomic_file(path.with_suffix(".pdf")) as file:
                figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        self.pictures.append(Picture(kind, path, caption, title or _TITLES[kind]))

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
        with self._figure("gains", 0.8 + (0.08 + 0.14 * lines) * len(comparisons), caption) as figure:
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
        caption = f"{_describe(cells)}, seed {seed}. Evenly spaced test windows, in original units."
        with self._figure("forecasts", 0.7 + 1.1 * len(first), caption) as figure:
            grid = figure.subplots(len(first), 2, squeeze=False, sharex=True, sharey="row")
            for column, (cell, panels) in enumerate(zip(cells, (first, second), strict=True)):
                name, colour = str(getattr(cell.place, comparison.part)), self._pens.of(cell)["color"]
                for axes, (title, observed, forecast) in zip(grid[:, column], panels, strict=True):
                    steps = np.arange(len(observed)) - (len(observed) - len(forecast)) + 1
                    axes.plot(steps, observed, color=OBSERVED, linewidth=0.9, label="observed")
                    marker = "o" if len(forecast) == 1 else None
                    axes.plot(steps[steps > 0], forecast, color=colour, marker=marker, label=name)
                    axes.axvline(0, color=_GREY, linewidth=0.8, linestyle=":")
                    axes.set_ylabel("" if column else shortened(title, 20))
                grid[0, column].set_title(drawing.wrapped(name, 36), loc="left", fontweight="bold")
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

    def _curves(self, study: Study, baselines: Sequence[Cell]) -> None:
        """A panel for each data set and horizon. A baseline that lacks the flag is a dashed level."""
        cells = [
            cell for cell in study.cells if cell.by_seed("mse") and not (cell.is_average or cell.diverged)
        ]
        swept = {(cell.example.model, cell.example.loss) for cell in cells}
        levels = [
            cell
            for cell in (baselines if study.is_sensitivity else ())
            if cell.by_seed("mse")
            and not cell.diverged
            and (cell.example.model, cell.example.loss) not in swept
        ]
        caption = f"{study.about} Mean and standard deviation over seeds."
        caption += " Choose a value on validation data, not here." if study.is_sensitivity else ""
        xlabel = "γ" if study.kind == "gamma" else study.axis
        # Where objectives are compared on several models, each model has its own panels.
        by_model = len({cell.example.loss for cell in (*cells, *levels)}) > 1
        by_model &= len({cell.example.model for cell in (*cells, *levels)}) > 1
        by_model &= {cell.example.model for cell in levels} <= {cell.example.model for cell in cells}

        def title(cell: Cell) -> str:
            return _panel_title(cell, cell.place.model if by_model else "")

        for chunk in self._chunks(grouped(cells, title), self.subject in ("gamma", "sensitivity")):
            flat = self._few_methods([cell for cell in levels if title(cell) in chunk])
            names = drawing.method_names([*(cell for own in chunk.values() for cell in own), *flat])
            with self._figure(study.kind, _height(len(chunk), len(names)), caption, study.title) as figure:
                for axes, (name, own) in zip(
                    drawing.panels(figure, list(chunk), xlabel), chunk.items(), strict=True
                ):
                    drawing.draw_curves(axes, own, names, self._pens, study.kind in ("noise", "missing"))
                    for cell in (cell for cell in flat if title(cell) == name):
                        colour = self._pens.of(cell)["color"]
                        axes.axhline(
                            cell.mean("mse") or 0, color=colour, ls="--", label=names[cell.place[1:4]]
                        )
                drawing.legend(figure)

    def _steps(self, cells: Sequence[Cell], study: Study | None = None) -> None:
        """A panel for each data set, at its longest horizon."""
        cells = [cell for cell in cells if not (cell.is_average or cell.diverged)]
        cells = [cell for cell in cells if any(run.mse_by_step for run in cell.runs)]
        longest = {
            cell.place.dataset: cell.horizons for cell in sorted(cells, key=lambda cell: cell.horizons)
        }
        cells = [cell for cell in cells if cell.horizons == longest[cell.place.dataset]]
        by_model = len({cell.place[1:4] for cell in cells}) > _MOST_LINES
        titled = grouped(cells, lambda cell: _panel_title(cell, cell.example.model if by_model else ""))
        kind, title = (study.kind, study.title) if study else ("steps", "")
        caption = (
            f"{study.about if study else ''} Test MSE at each step of the horizon, as the mean over seeds."
        )
        for chunk in self._chunks(titled):
            names = drawing.method_names([cell for own in chunk.values() for cell in own])
            with self._figure(kind, _height(len(chunk), len(names)), caption.strip(), title) as figure:
                for axes, own in zip(
                    drawing.panels(figure, list(chunk), "steps ahead"), chunk.values(), strict=True
                ):
                    drawing.draw_steps(axes, own, names, self._pens)
                drawing.legend(figure)

    def _convergence(self, cells: Sequence[Cell]) -> None:
        histories, names = {}, drawing.method_names(cells)
        for cell in cells:
            run = next(run for run in cell.runs if run.status == FINISHED)
            if run.metrics.get("epochs") == 0:  # a naive model has nothing to train
                continue
            try:
                history = read_history(run)
                label = f"{names[cell.place[1:4]]}, seed {run.seed}"
                history = history[history["stage"] == "model"].dropna(axis=1, how="all")
                if history.columns.isin(list(_CURVES)).any():  # else it would be in the legend alone
                    histories[label] = history, self._pens.of(cell)
            except ValueError:
                self.notes.append(f"The {HISTORY} of {run.folder} is missing or damaged, so it is not drawn.")
        curves = [name for name in _CURVES if any(name in history for history, _ in histories.values())]
        if not curves:
            return
        caption = f"{_describe(cells)}."
        with self._figure("convergence", _height(1, len(histories)), caption) as figure:
            for axes, name in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
                for label, (history, pen) in histories.items():
                    axes.plot(history["epoch"], history.reindex(columns=[name])[name], label=label, **pen)
                axes.set_title(_CURVES[name], loc="left")
                axes.set_xlabel("epoch")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            drawing.legend(figure)


def _describe(cells: Sequence[Cell]) -> str:
    place, models = cells[0].place, dict.fromkeys(cell.place.model for cell in cells)
    return f"{', '.join(models)} on {place.dataset}, look-back {place.history}, horizon {place.horizon}"


def _panel_title(cell: Cell, model: str) -> str:
    title = f"{cell.place.dataset}, T = {cell.place.horizon}"
    return f"{model} on {title}" if model else title


def _height(panels: int, legend_entries: int) -> float:
    return 0.5 + 1.9 * drawing.panel_grid(panels)[0] + 0.2 * (legend_entries // 3)
