"""One HTML page with the forecasts, the back-tests and the leaderboard. It needs no other file."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from distdf.exp.autoforecast import leaderboard
from distdf.exp.processing.prediction import MOST_PLOTS, Prediction
from distdf.exp.store import plots
from distdf.exp.store.storage import write_text

PAGE = "forecast.html"


def write_page(
    folder: Path, name: str, prediction: Prediction, backtests: np.ndarray, metrics: Mapping[str, Any]
) -> None:
    """Write `PAGE` and its figure into `folder`. `backtests` [origins, series, horizon] are the blend's."""
    count, scores = len(metrics["per_line"]["mase"]), metrics["per_line"]
    places = np.unique(np.linspace(0, count - 1, MOST_PLOTS).round().astype(int)).tolist()
    curves = {at: prediction.curves(at) for at in places}
    _draw(folder / "forecast.png", curves, backtests, metrics["origins"])
    template = Path(__file__).with_suffix(".html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        title=f"{name}: the next {prediction.forecast.shape[1]} steps",
        leaderboard=leaderboard,
        metrics=metrics,
        picture=base64.b64encode((folder / "forecast.png").read_bytes()).decode(),
        count=count,
        shown=[
            (curves[at]["title"], leaderboard.cell(scores["mase"][at], ".3f"), scores["heaviest"][at])
            for at in places
        ],
        notes=prediction.notes,
    )
    write_text(folder / PAGE, page)


def _draw(path: Path, curves: Mapping[int, dict], backtests: np.ndarray, shifts: Sequence[int]) -> None:
    with plots.figure_file(path, 9, 1.1 + 1.9 * len(curves), layout=None) as figure:
        all_axes = plots.stacked_panels(figure, len(curves), "")
        for axes, (at, own) in zip(all_axes, curves.items(), strict=True):
            times, now = plots.time_axis(axes, own["times"]), len(own["history"])
            axes.plot(times[:now], own["history"], color=plots.OBSERVED, label="observed")
            free, label = 0, "back-tests"  # only those that do not overlap
            for shift, forecast in zip(shifts, backtests[:, at], strict=True):
                if now - shift >= free:
                    past = times[now - shift : now][: len(forecast)]
                    axes.plot(past, forecast[:shift], ".-", ms=2, lw=1, color=plots.SECOND, label=label)
                    free, label = now - shift + len(past), ""
            axes.plot(times[now:], own["forecast"], ".-", ms=2, color=plots.FORECAST, label="forecast")
            for level, edges in reversed(own["bands"].items()):
                axes.fill_between(times[now:], *edges, color=plots.FORECAST, alpha=0.15, lw=0, label=level)
            axes.set_title(plots.shortened(own["title"]), loc="left")
        figure.axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1.24), ncols=6, borderaxespad=0)
