"""How each candidate did in the back-tests, as stored and as printed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distdf.exp.autoforecast.backtests import Backtests, Trial
from distdf.exp.autoforecast.combination import Blend
from distdf.exp.autoforecast.weights import mean_of

COMBINED = "Combination"
HEADINGS = ("Forecaster", "MASE", "Weight", "Seconds")
CAVEAT = "The combination's own back-test score is optimistic: its weights were fitted on these same errors."


def score(
    tests: Backtests, trials: Sequence[Trial], blend: Blend, combined: np.ndarray
) -> list[dict[str, Any]]:
    """A row for each candidate and for the combination, the lowest MASE first."""

    def mase(forecasts: np.ndarray) -> float:
        return float(mean_of(mean_of(np.abs(forecasts - tests.labels) / tests.naive_errors, (0, 2))))

    rows: list[dict[str, Any]] = [{"name": COMBINED, "mase": mase(combined), "weight": None, "seconds": None}]
    rows += [
        {"name": one.candidate.name, "mase": mase(one.backtests), "weight": weight, "seconds": one.seconds}
        for one, weight in zip(trials, blend.weights[:-1].mean(axis=0).tolist(), strict=True)
    ]
    return sorted(rows, key=lambda row: row["mase"])


def cells(metrics: Mapping[str, Any]) -> list[tuple[str, ...]]:
    forms = {"mase": ".3f", "weight": ".0%", "seconds": ".1f"}
    return [
        (
            row["name"],
            *(
                "" if row[key] is None or np.isnan(row[key]) else format(row[key], form)
                for key, form in forms.items()
            ),
        )
        for row in metrics["leaderboard"]
    ]


def explanation(metrics: Mapping[str, Any]) -> list[str]:
    shifts, season = metrics["origins"], min(metrics["seasons"], default=1)
    if not shifts:
        return ["There are too few rows for a back-test, so the weights are equal and the intervals a guess."]
    return [
        f"Back-tests from {len(shifts)} origins, {min(shifts):,} to {max(shifts):,} rows before the end. "
        f"MASE is the mean absolute error over the mean {season}-step change before the origin.",
        CAVEAT,
        *(
            f"{name} is costly, so its MASE is from {count} of those origins only."
            for name, count in metrics.get("fewer_origins", {}).items()
        ),
        *metrics["notes"],
    ]


def as_text(metrics: Mapping[str, Any]) -> list[str]:
    rows = [
        f"{name:<16}" + "".join(f"{cell:>9}" for cell in rest) for name, *rest in [HEADINGS, *cells(metrics)]
    ]
    return ["", *(row.rstrip() for row in rows), *explanation(metrics)]
