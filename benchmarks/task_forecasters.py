"""One forecaster on every file of a folder, in that forecaster's environment, for `benchmarks.tasks`."""

import contextlib
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

Columns = dict[str, "pd.Series"]


def ours(past: pd.DataFrame, horizon: int, season: int) -> Columns:
    """It is told neither the season nor the metric."""
    from distdf.exp import forecast

    table = forecast(past, horizon, 80, id_col="id", quiet=True, rerun=True).sort_values("id", kind="stable")
    return {"mean": table["value"], "lower": table["value_q10"], "upper": table["value_q90"]}


def autogluon(past: pd.DataFrame, horizon: int, season: int) -> Columns:
    from autogluon.timeseries import TimeSeriesDataFrame, TimeSeriesPredictor

    table = TimeSeriesDataFrame.from_data_frame(past.rename(columns={"value": "target"}), "id", "time")
    models = ("Naive", "SeasonalNaive", "ETS", "Theta", "RecursiveTabular", "DirectTabular")
    local = {"n_jobs": 1}
    predictor = TimeSeriesPredictor(
        prediction_length=horizon, eval_metric="MASE", eval_metric_seasonal_period=season, verbosity=0
    ).fit(table, hyperparameters={name: {} if "Tabular" in name else local for name in models})
    return {"mean": predictor.predict(table).sort_index()["mean"]}


def statsforecast(past: pd.DataFrame, horizon: int, season: int) -> Columns:
    from statsforecast.models import MSTL, AutoETS, DynamicOptimizedTheta

    models = (MSTL(season) if season > 24 else AutoETS(season), DynamicOptimizedTheta(season))
    means = [
        np.mean([model.forecast(own.to_numpy(float)[-2500:], horizon)["mean"] for model in models], axis=0)
        for _, own in past.groupby("id")["value"]
    ]
    return {"mean": pd.Series(np.concatenate(means))}


def forecast_all(name: str, folder: Path) -> None:
    forecaster = {"ours": ours, "AutoGluon": autogluon, "statsforecast": statsforecast}[name]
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
