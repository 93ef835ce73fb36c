"""How each candidate did in the back-tests, as stored and as printed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distdf.exp.autoforecast.backtests import Backtests
from distdf.exp.autoforecast.blend import Blend
from distdf.exp.autoforecast.calibration import mean_of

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
