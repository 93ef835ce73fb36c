"""Whole runs of the pretrained models, on tiny random weights."""

import json
import multiprocessing
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from test_models.tiny_weights import HORIZON, tiny_timesfm, tiny_weights

from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run, predict
from distdf.exp.store.storage import read_tensors
from distdf.exp.training.forward import context_of

pytestmark = pytest.mark.usefixtures("no_plots")
MODEL_OF = {"ttm": "TTM", "bolt": "Chronos", "t5": "Chronos", "chronos2": "Chronos2", "chronos3": "Chronos2"}
TUNING = {"train_epochs": 2, "max_steps": 4, "batch_size": 8, "learning_rate": 3e-3}


@pytest.fixture
def flags(sales, monkeypatch):
    def of(kind, **more):
        if more.get("finetune") == "lora":
            pytest.importorskip("peft")
        folder = Path(kind)
        weights = tiny_timesfm(folder, monkeypatch) if kind == "timesfm" else tiny_weights(kind, folder)
        task = {"data_path": "sales.csv", "seq_len": 48, "pred_len": HORIZON + 4, "eval_stride": 12}
        tuning = TUNING if "finetune" in more else {}
        return (
            {"model": MODEL_OF.get(kind, "TimesFM"), "weights": weights, "quiet": True} | task | tuning | more
        )

    return of


def stored_weights(experiment):
    return read_tensors(experiment.folder.weights("model"))[0]


@torch.no_grad()
def assert_reopens(experiment):
    batch = next(experiment.splits.test.batches(3))
    inputs = batch.history, context_of(batch)
    torch.testing.assert_close(
        load_run(experiment.folder.results).model(*inputs), experiment.model.eval()(*inputs)
    )


@pytest.mark.parametrize("kind", [*MODEL_OF, "timesfm"])
def test_zero_shot_stores_no_weights_and_reopens_and_predicts(flags, kind):
    experiment = Exp_Long_Term_Forecast(flags(kind))
    metrics = experiment.run()
    assert metrics["epochs"] == 0 and np.isfinite(metrics["mse"]) and ("crps" in metrics) == (kind != "ttm")
    assert stored_weights(experiment) == {}
    assert_reopens(experiment)
    forecast = predict(experiment.folder.results, "sales.csv", level=[80])
    assert len(forecast) == HORIZON + 4 and np.isfinite(forecast.select_dtypes("number")).all(axis=None)


@pytest.mark.parametrize(
    ("kind", "part", "loss"),
    [
        ("ttm", "head", "DistDF"),
        ("ttm", "all", "Quantile"),
        ("bolt", "all", "DistDF"),
        ("bolt", "lora", "Quantile"),
        ("chronos2", "lora", "DistDF"),
        ("chronos2", "head", "Quantile"),
    ],
)
def test_fine_tuning_lowers_the_validation_score_and_stores_what_it_trained(flags, kind, part, loss):
    experiment, epochs = Exp_Long_Term_Forecast(flags(kind, finetune=part, loss=loss)), []
    metrics = experiment.train(epochs.append).test()
    score = "val_pinball" if loss == "Quantile" else "val_mse"
    assert epochs[0]["epoch"] == 0 and metrics[score] < epochs[0][score]
    tensors = experiment.model.state_dict(prefix="model.", keep_vars=True)
    stored = {name for name in stored_weights(experiment) if name.startswith("model.")}
    assert stored == {name for name, tensor in tensors.items() if tensor.requires_grad}
    assert_reopens(experiment)


@pytest.mark.parametrize(("kind", "part"), [("ttm", "head"), ("bolt", "all"), ("chronos2", "lora")])
def test_with_a_rate_far_too_high_the_run_ends_with_the_pretrained_figures(flags, kind, part):
    zero_shot = Exp_Long_Term_Forecast(flags(kind)).run()
    ruined = Exp_Long_Term_Forecast(flags(kind, finetune=part, loss="DistDF", learning_rate=100.0)).run()
    assert ruined["best_epoch"] == 0 < ruined["epochs"]
    assert [ruined["mse"], ruined["val_mse"]] == pytest.approx(
        [zero_shot["mse"], zero_shot["val_mse"]], rel=1e-5
    )


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize(("kind", "part"), [("ttm", "head"), ("bolt", "all"), ("chronos2", "lora")])
def test_fine_tuning_resumes_after_a_kill(flags, kind, part):
    given = flags(kind, finetune=part, loss="DistDF", threads=1)

    def die_after_the_first_epoch():
        Exp_Long_Term_Forecast(given).train(
            lambda record: record["epoch"] and os.kill(os.getpid(), signal.SIGKILL)
        )

    child = multiprocessing.get_context("fork").Process(target=die_after_the_first_epoch)
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    epochs = []
    resumed = Exp_Long_Term_Forecast(given).train(lambda record: epochs.append(record["epoch"])).test()
    assert epochs == [2] and resumed["mse"] == Exp_Long_Term_Forecast(given, rerun=True).run()["mse"]


def test_other_weights_in_the_folder_make_another_run_and_the_first_says_so(flags):
    given = flags("ttm")
    first = Exp_Long_Term_Forecast(given)
    first.run()
    assert "sha256" in json.loads((first.folder.results / "config.json").read_text())["pretrained"]
    tiny_weights("ttm", Path("ttm"), seed=1)
    assert Exp_Long_Term_Forecast(given).folder.name != first.folder.name
    with pytest.raises(UsageError, match="have changed since"):
        load_run(first.folder.results)


def test_chronos2_reads_the_known_columns(flags, sales):
    experiment = Exp_Long_Term_Forecast(
        flags("chronos2", known_cols="price", target="revenue", features="MS")
    )
    experiment.run()
    latest = sales.copy()
    latest.loc[len(sales) - HORIZON - 4 :, ["visits", "revenue"]] = np.nan
    dearer = latest.assign(price=latest.price + latest.revenue.isna())
    usual, other = (predict(experiment.folder.results, frame).revenue for frame in (latest, dearer))
    assert np.abs(usual - other).max() > 0.1


@pytest.mark.parametrize(("kind", "point"), [("chronos2", None), ("bolt", "mean")])
def test_upstreams_zero_shot_command(flags, command, kind, point):
    status, out, _ = command(
        f"--task_name zero_shot_forecast --is_training 0 --model {MODEL_OF[kind]} --root_path ./ "
        "--data_path sales.csv --data custom --target price --model_id sales_96_24 --features M --seq_len 96 "
        "--pred_len 24 --seg_len 24 --enc_in 3 --d_model 512 --dropout 0.5 --learning_rate 0.0001 --des Exp "
        f"--itr 1 --eval_stride 12 --weights {flags(kind)['weights']}"
    )
    assert status == 0 and out.splitlines()[-1].startswith("mse:")
    (config,) = Path("results").glob("*/config.json")
    assert json.loads(config.read_text())["options"]["model"].get("point") == point
