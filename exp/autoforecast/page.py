"""One HTML page with the forecasts, the back-tests and the leaderboard. It needs no other file."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from distdf.exp.autoforecast import leaderboard
from distdf.exp.processing.prediction import Prediction
from distdf.exp.store.plots import (
    FORECAST,
    OBSERVED,
    SECOND,
    figure_file,
    shortened,
    stacked_panels,
    time_axis,
)
from distdf.exp.store.storage import write_text

PAGE = "forecast.html"
_MOST_PANELS = 6
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: auto; padding: 1rem }
img { max-width: 100% } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .9rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere } .ours { font-weight: bold }
"""


def write_page(
    folder: Path, name: str, prediction: Prediction, backtests: np.ndarray, metrics: Mapping[str, Any]
) -> None:
    """`backtests` are the combination's, [origins, lines, horizon]."""
    series, steps, targets = prediction.forecast.shape
    shown = np.unique(np.linspace(0, series * targets - 1, _MOST_PANELS).round().astype(int)).tolist()
    _draw(folder / "forecast.png", prediction, backtests, metrics["origins"], shown)
    picture = base64.b64encode((folder / "forecast.png").read_bytes()).decode()
    part = f" {len(shown)} of {series * targets:,}, evenly spaced." * (len(shown) < series * targets)
    by_line = [
        (
            prediction.title(*divmod(line, targets)),
            f"{metrics['per_line']['mase'][line]:.3f}".replace("nan", ""),
            best,
        )
        for line in shown
        for best in [metrics["per_line"]["heaviest"][line]]
    ]
    title = escape(f"{name}: the next {steps} steps")
    body = [
        f"<h1>{title}</h1>",
        "<h2>Leaderboard</h2>",
        _table(leaderboard.HEADINGS, leaderboard.cells(metrics)),
        *(f"<p>{escape(line)}</p>" for line in leaderboard.explanation(metrics)),
        f"<h2>Forecasts and back-tests</h2><p>In original units.{part}</p>",
        f'<img alt="The forecasts and back-tests" src="data:image/png;base64,{picture}">',
        _table(("Shown above", "Back-test MASE", "Largest weight"), by_line),
        "<h2>Notes</h2><ul>",
        *(f"<li>{escape(note)}</li>" for note in prediction.notes),
        "</ul>",
    ]
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    write_text(
        folder / PAGE,
        "\n".join(['<!doctype html><html lang="en">', head, f"<style>{_STYLE}</style>", *body, "</html>\n"]),
    )


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["<table><tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in headings) + "</tr>"]
    for row in rows:
        style = ' class="ours"' * (row[0] == leaderboard.COMBINED)
        lines.append(f"<tr{style}>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>")
    return "\n".join([*lines, "</table>"])


def _draw(
    path: Path, prediction: Prediction, backtests: np.ndarray, shifts: Sequence[int], shown: list[int]
) -> None:
    latest, (_, steps, targets) = prediction.latest, prediction.forecast.shape
    with figure_file(path, 9, 1.1 + 1.9 * len(shown), layout=None) as figure:
        for axes, line in zip(stacked_panels(figure, len(shown), ""), shown, strict=True):
            series, target = divmod(line, targets)
            now = len(latest.history_times[series])
            times = time_axis(axes, latest.history_times[series].append(latest.horizon_times[series]))
            history = latest.history[series, -now:, prediction.run.targets[target]]
            axes.plot(times[:now], history, color=OBSERVED, label="observed")
            free, label = 0, "back-tests"  # only those that do not overlap
            for shift, forecast in zip(shifts, backtests[:, line], strict=True):
                if now - shift >= free:
                    rows = np.arange(now - shift, min(now - shift + steps, now))
                    axes.plot(times[rows], forecast[: len(rows)], ".-", ms=2, lw=1, color=SECOND, label=label)
                    free, label = rows[-1] + 1, ""
            axes.plot(
                times[now:],
                prediction.forecast[series, :, target],
                ".-",
                ms=2,
                color=FORECAST,
                label="forecast",
            )
            for level, (lower, upper) in prediction.bands.items():
                edges = lower[series, :, target], upper[series, :, target]
                axes.fill_between(times[now:], *edges, color=FORECAST, alpha=0.15, lw=0, label=f"{level:g}%")
            axes.set_title(shortened(prediction.title(series, target)), loc="left")
        figure.axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1.24), ncols=6, borderaxespad=0)
