"""How each candidate did in the back-tests: as stored, as printed, and on a page with the forecasts."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from distdf.exp.autoforecast.backtests import Backtests
from distdf.exp.autoforecast.blend import Blend
from distdf.exp.autoforecast.calibration import mean_of
from distdf.exp.processing.prediction import MOST_PLOTS, Prediction
from distdf.exp.store import plots
from distdf.exp.store.storage import write_text

PAGE = "forecast.html"
COMBINED = "Combination"
HEADINGS = ("Forecaster", "MASE", "Weight", "Seconds")
_KEYS = ("name", "mase", "weight", "seconds")


def mase(tests: Backtests, forecasts: np.ndarray) -> np.ndarray:
    """Each series' MASE, from `forecasts` [origins, series, horizon]."""
    return mean_of(np.abs(forecasts - tests.labels) / tests.naive_errors, (0, 2))


def score(tests: Backtests, names: Sequence[str], blend: Blend, combined: np.ndarray) -> list[dict]:
    """A row for each candidate and for the combination, the lowest MASE first."""
    rows = [(COMBINED, mean_of(mase(tests, combined)).item(), None, None)]
    for name, weight in zip(names, blend.weights[:-1].mean(axis=0).tolist(), strict=True):
        work = tests.works[name]
        rows.append((name, mean_of(mase(tests, work.backtests)).item(), weight, work.seconds.sum().item()))
    return [dict(zip(_KEYS, row, strict=True)) for row in sorted(rows, key=lambda row: row[1])]


def cell(value: float | None, form: str) -> str:
    return "" if value is None or np.isnan(value) else format(value, form)


def cells(metrics: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """The rows under the `HEADINGS`, as text."""
    return [
        (row["name"], cell(row["mase"], ".3f"), cell(row["weight"], ".0%"), cell(row["seconds"], ".1f"))
        for row in metrics["leaderboard"]
    ]


def explanation(metrics: Mapping[str, Any]) -> list[str]:
    shifts, season = metrics["origins"], min(metrics["seasons"], default=1)
    if not shifts:
        return ["There are too few rows for a back-test, so the weights are equal and the intervals a guess."]
    return [
        f"Back-tests from {len(shifts)} origins, {min(shifts):,} to {max(shifts):,} rows before the end. "
        f"MASE is the mean absolute error over the mean {season}-step change before the origin.",
        "At each origin the combination has the weights of earlier errors only. Its final ones know more.",
        *(
            f"{name} is costly, so its MASE is from {count} of those origins only."
            for name, count in metrics["fewer_origins"].items()
        ),
        *metrics["notes"],
    ]


def as_text(metrics: Mapping[str, Any]) -> list[str]:
    rows = [HEADINGS, *cells(metrics)]
    table = [f"{name:<16}{error:>9}{weight:>9}{seconds:>9}".rstrip() for name, error, weight, seconds in rows]
    return ["", *table, *explanation(metrics)]


def write_page(
    folder: Path, name: str, prediction: Prediction, backtests: np.ndarray, metrics: Mapping[str, Any]
) -> None:
    """Write `PAGE` and its figure into `folder`. `backtests` [origins, series, horizon] are the blend's."""
    errors, heaviest = metrics["per_line"]["mase"], metrics["per_line"]["heaviest"]
    places = np.unique(np.linspace(0, len(errors) - 1, MOST_PLOTS).round().astype(int)).tolist()
    curves = {at: prediction.curves(at) for at in places}
    for at, own in curves.items():
        own["backtests"] = dict(zip(metrics["origins"], backtests[:, at], strict=True))
    plots.plot_forecasts(folder / "forecast.png", "", list(curves.values()))
    template = Path(__file__).with_name("page.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        title=f"{name}: the next {prediction.forecast.shape[1]} steps",
        leaderboard=(HEADINGS, cells(metrics)),
        explanation=explanation(metrics),
        picture=base64.b64encode((folder / "forecast.png").read_bytes()).decode(),
        count=len(errors),
        combined=COMBINED,
        shown=[(curves[at]["title"], cell(errors[at], ".3f"), heaviest[at]) for at in places],
        notes=prediction.notes,
    )
    write_text(folder / PAGE, page)
