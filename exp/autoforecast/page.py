"""One HTML page with the forecasts, the back-tests and the leaderboard. It needs no other file."""

import base64
from collections.abc import Mapping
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
    for at, own in curves.items():
        own["backtests"] = dict(zip(metrics["origins"], backtests[:, at], strict=True))
    plots.plot_forecasts(folder / "forecast.png", "", list(curves.values()))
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
