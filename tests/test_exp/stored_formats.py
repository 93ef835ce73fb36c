"""How the folders in tests/stored_runs were made. For a new format version, add a folder; never redo one.

PYTHONPATH=.:tests python -m test_exp.stored_formats tests/stored_runs/format_N
"""

import contextlib
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from test_models.small import names_built_whole

from distdf.exp import Exp_Long_Term_Forecast, forecast, predict
from distdf.exp.cli import run_command
from distdf.exp.settings.request import Request
from distdf.models import Shape

COMMON = {"data_path": "waves.csv", "seq_len": 16, "pred_len": 4, "train_epochs": 2}
COMMON |= {"preset": False, "learning_rate": 0.01, "quiet": True}
FINISHED = {**COMMON, "model": "TQNet", "d_model": 4, "loss": "Time-o1", "features": "MS"}
INTERRUPTED = {**COMMON, "moving_avg": 3, "loss": "DistDF", "ema_decay": 0.9}
SAMPLED = {
    **COMMON,
    "probabilistic": "D3U",
    "d_model_d": 4,
    "n_heads_d": 1,
    "train_epochs_d": 1,
    "samples": 5,
}
QUANTILES = {**COMMON, "loss": "Quantile", "quantiles": (0.1, 0.9), "results": "quantiles"}
STORES = {"id_col": "store", "known_cols": ["promo"]}
PANEL = {**STORES, "model": "Ridge", "seq_len": 7, "pred_len": 4, "results": "panels", "quiet": True}
TUNE = "tune --data_path waves.csv --seq_len 16 --pred_len 4 --train_epochs 1 --trials 2"
TUNE += " --preset 0 --manifest runs.json"


def write_waves():
    hours = np.arange(150)
    waves = {"a": 10 + hours % 24 + hours * 7 % 5, "b": 100 - hours % 12 * 3 + hours * 3 % 7}
    pd.DataFrame({"date": pd.date_range("2024-01-01", periods=150, freq="h"), **waves}).to_csv(
        "waves.csv", index=False
    )


def write_stores():
    days, parts = np.arange(64), []
    for store, size in (("007", 5), ("big", 4000)):
        sales = size * (10 + days % 7 + days * 5 % 3 + 4 * (days % 5 == 0)) / 10
        part = {"store": store, "day": pd.date_range("2024-01-01", periods=64), "promo": days % 5 == 0}
        parts.append(pd.DataFrame({**part, "sales": np.where(days < 60, sales, np.nan)}))
    return pd.concat(parts)


def weight_shapes(model):
    request = Request({"model": model, "preset": False, "d_model": 8})
    network = request.model.Model(request.draft.model, Shape(48, 24, 3, 4, 24))
    return {name: "x".join(map(str, tensor.shape)) for name, tensor in network.state_dict().items()}


def _interrupt(record):
    raise KeyboardInterrupt


def _make():
    write_waves()
    forecasts = {}
    for flags in (FINISHED, SAMPLED):
        experiment = Exp_Long_Term_Forecast(flags)
        experiment.run()
        forecasts[experiment.folder.name] = (
            predict(experiment.folder.results, "waves.csv", [80]).iloc[:, 1:].to_dict("list")
        )
    stores = write_stores()
    panel = Exp_Long_Term_Forecast(PANEL, frame=stores)
    panel.run()
    combined = forecast(stores, 4, **STORES, results="combined", quiet=True).attrs["run"]
    of_stores = {
        str(run): predict(run, stores, [80]).iloc[:, 2:].to_dict("list")
        for run in (panel.folder.results, combined)
    }
    quantiles = Exp_Long_Term_Forecast(QUANTILES, seq_len=4)
    quantiles.run()
    of_quantiles = predict(quantiles.folder.results, "waves.csv", [80]).iloc[:, 1:].to_dict("list")
    forecasts[f"../quantiles/{quantiles.folder.name}"] = of_quantiles
    resumed = Exp_Long_Term_Forecast(INTERRUPTED).run()["mse"]
    with contextlib.suppress(KeyboardInterrupt):
        Exp_Long_Term_Forecast(INTERRUPTED, rerun=True).train(_interrupt)
    run_command(TUNE.split())
    shapes = {model: weight_shapes(model) for model in names_built_whole()}
    Path("expected.json").write_text(
        json.dumps({"forecasts": forecasts, "stores": of_stores, "resumed_mse": resumed, "weights": shapes})
    )
    for config in Path().rglob("config.json"):
        config.write_text(config.read_text().replace(str(Path.cwd()), "."))
    for file in [Path("waves.csv"), *Path().rglob("*.png"), *Path().rglob("*.html"), *Path().rglob(".lock")]:
        file.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        _make()
