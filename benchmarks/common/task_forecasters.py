"""One forecaster on every file of a folder, in that forecaster's environment, for `benchmarks.tasks`."""

import contextlib
import functools
import shutil
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Columns = dict[str, "pd.Series"]
_CHRONOS = "amazon/chronos-2"
_DECILES = [tenths / 10 for tenths in range(1, 10)]


def ours(past: pd.DataFrame, horizon: int, season: int, pretrained: str = "1") -> Columns:
    """It is told neither the season nor the metric."""
    from distdf.exp import forecast

    flags = {"point": "median", "pretrained": pretrained, "jobs": 1, "quiet": True, "rerun": True}
    table = forecast(past, horizon, [20, 40, 60, 80], id_col="id", future=None, **flags).sort_values(
        "id", kind="stable"
    )
    names = {level: f"value_q{100 * level:.0f}" for level in _DECILES} | {0.5: "value"}
    return {"mean": table["value"], **{str(level): table[name] for level, name in names.items()}}


def autogluon(past: pd.DataFrame, horizon: int, season: int, first: str = "Naive") -> Columns:
    from autogluon.timeseries import TimeSeriesDataFrame, TimeSeriesPredictor

    table = TimeSeriesDataFrame.from_data_frame(past.rename(columns={"value": "target"}), "id", "time")
    models = (first, "SeasonalNaive", "ETS", "Theta", "RecursiveTabular", "DirectTabular")
    settings = {"Chronos2": {"model_path": _CHRONOS}, "RecursiveTabular": {}, "DirectTabular": {}}
    predictor = TimeSeriesPredictor(
        prediction_length=horizon, eval_metric="MASE", eval_metric_seasonal_period=season, verbosity=0
    ).fit(table, hyperparameters={name: settings.get(name, {"n_jobs": 1}) for name in models})
    if first not in predictor.model_names():
        raise RuntimeError(f"AutoGluon dropped {first}")
    made = predictor.predict(table).sort_index()
    shutil.rmtree(predictor.path)
    return {name: made[name] for name in ("mean", *map(str, _DECILES))}


def _chronos(past: pd.DataFrame, horizon: int, season: int) -> Columns:
    """Through its makers' pipeline: each series alone, from its last 2,048 rows."""
    series = [own.to_numpy(float)[-2048:] for _, own in past.groupby("id")["value"]]
    made = np.concatenate(_pipeline().predict_quantiles(series, horizon, _DECILES, batch_size=16)[0])
    columns = {str(level): pd.Series(made[..., at].ravel()) for at, level in enumerate(_DECILES)}
    return {"mean": columns["0.5"], **columns}


@functools.cache
def _pipeline() -> Any:
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained(_CHRONOS)


def statsforecast(past: pd.DataFrame, horizon: int, season: int) -> Columns:
    from statsforecast.models import MSTL, AutoETS, DynamicOptimizedTheta

    models = (MSTL(season) if season > 24 else AutoETS(season), DynamicOptimizedTheta(season))
    means = [
        np.mean([model.forecast(own.to_numpy(float)[-2500:], horizon)["mean"] for model in models], axis=0)
        for _, own in past.groupby("id")["value"]
    ]
    return {"mean": pd.Series(np.concatenate(means))}


_FORECASTERS: dict[str, Callable[[pd.DataFrame, int, int], Columns]] = {
    "ours": ours,
    "ours without Chronos-2": functools.partial(ours, pretrained="0"),
    "Chronos-2": _chronos,
    "AutoGluon": autogluon,
    "AutoGluon+Chronos-2": functools.partial(autogluon, first="Chronos2"),
    "statsforecast": statsforecast,
}


def forecast_all(name: str, folder: Path) -> None:
    forecaster = _FORECASTERS[name]
    files = sorted(folder.glob("*.csv"), key=lambda file: int(file.stem.split("_")[0]))
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        for file in [min(files, key=lambda file: file.stat().st_size), *files]:  # the first warms it up
            number, horizon, season = map(int, file.stem.split("_"))
            past, started = pd.read_csv(file, dtype={"id": str}, parse_dates=["time"]), time.perf_counter()
            columns = forecaster(past, horizon, season)
            arrays = {key: own.to_numpy(float).reshape(-1, horizon) for key, own in columns.items()}
            np.savez(f"{number}.{name}.npz", seconds=time.perf_counter() - started, **arrays)  # type: ignore[arg-type]


if __name__ == "__main__":
    forecast_all(sys.argv[1], Path(sys.argv[2]))
