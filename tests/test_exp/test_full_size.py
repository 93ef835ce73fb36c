"""What goes wrong only on wide data, shown at a small size."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run
from distdf.exp.store.storage import read_json, read_tensors, write_json
from distdf.exp.training import recompute
from distdf.exp.training.forward import context_of, evaluation_batch_size
from distdf.exp.training.probes import activation_bytes
from distdf.exp.training.stage import trainable
from distdf.losses.qdf import QDF
from distdf.models import Ridge, Shape

pytestmark = pytest.mark.usefixtures("no_plots")
BRIDGE = {"model": "TimeBridge", "loss": "DistDF", "gamma": 0.5, "d_model": 16, "d_ff": 16, "batch_size": 7}


def first_step(experiment):
    """The loss of a first batch, and its gradients."""
    torch.manual_seed(0)
    experiment.model.train()
    batch = next(experiment.splits.train.batches(experiment.config.training.batch_size))
    loss, _ = experiment.point.loss(batch)
    return [loss, *torch.autograd.grad(loss, trainable(experiment.model), materialize_grads=True)]


@pytest.mark.parametrize("windows", [1, 3])
def test_recomputing_gives_the_gradient_of_the_whole_batch(small, windows):
    flags = small | BRIDGE | {"attn_dropout": 0}
    plain, chunked = (first_step(Exp_Long_Term_Forecast(flags, recompute=own)) for own in (0, windows))
    torch.testing.assert_close(chunked, plain, rtol=1e-4, atol=1e-6)


def test_the_recomputed_pass_drops_what_the_first_did(small, monkeypatch):
    flags = small | BRIDGE | {"dropout": 0.4, "d_model": 128, "recompute": 3}
    recomputed = first_step(Exp_Long_Term_Forecast(flags))
    monkeypatch.setattr(recompute, "checkpoint", lambda call, *inputs, **_: call(*inputs))
    torch.testing.assert_close(recomputed, first_step(Exp_Long_Term_Forecast(flags)))


def test_a_batch_past_the_budget_is_recomputed_unasked(small, monkeypatch, capsys):
    experiment = Exp_Long_Term_Forecast(small | BRIDGE, quiet=False)
    batch = next(experiment.splits.train.batches(7))
    each = activation_bytes(experiment.model.train(), experiment.step, batch.history, context_of(batch))
    monkeypatch.setattr(recompute, "_FEWEST_VALUES", 0)
    monkeypatch.setattr(recompute, "_HOST_BYTES", 3 * each)
    first_step(experiment)
    assert "recomputed, 3 windows at a time" in capsys.readouterr().err


@pytest.mark.parametrize("model", ["PatchTST", "TimesNet", "SparseVQ"])
def test_a_model_that_mixes_windows_is_never_split(small, monkeypatch, model):
    flags = small | {"model": model, "d_model": 8, "d_ff": 8, "n_heads": 2}
    whole = first_step(Exp_Long_Term_Forecast(flags))
    monkeypatch.setattr(recompute, "_FEWEST_VALUES", 0)
    monkeypatch.setattr(recompute, "_HOST_BYTES", 1)
    torch.testing.assert_close(first_step(Exp_Long_Term_Forecast(flags)), whole, rtol=0, atol=0)
    with pytest.raises(UsageError, match="--recompute cannot split this batch"):
        first_step(Exp_Long_Term_Forecast(flags, recompute=2))


@pytest.fixture
def wide():
    values = np.random.default_rng(0).normal(size=(300, 260)).cumsum(0)
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=300, freq="h")).add_prefix("sensor")


@pytest.mark.parametrize(
    ("loss", "windows"),
    [({"loss": "DistDF", "discrepancy": "bures"}, 32), ({"loss": "OLMA"}, 32), ({"loss": "DualMAE"}, 1)],
)
def test_an_objective_that_couples_gets_whole_windows(wide, loss, windows):
    experiment = Exp_Long_Term_Forecast(
        loss, model="PhaseMLP", frame=wide, seq_len=24, pred_len=4, max_steps=1, train_epochs=1, quiet=True
    )
    seen, right = [], experiment.point.loss
    experiment.point.loss = lambda batch: (seen.append(batch.position.shape), right(batch))[1]
    experiment.train()
    assert seen == [(windows,) if windows > 1 else (1, 260)]


def test_a_batch_of_one_window_is_refused_for_distdf(small):
    with pytest.raises(UsageError, match="statistic of the batch"):
        Exp_Long_Term_Forecast(small, loss="DistDF", batch_size=1)


def test_a_gpu_tests_in_batches_no_smaller_than_it_trains_in():
    traffic = Shape(96, 720, 862)
    assert evaluation_batch_size(traffic, 64) == 2
    assert evaluation_batch_size(traffic, 64, device=torch.device("cuda")) == 64


def test_time_o1s_basis_is_fitted_again_and_not_stored(small):
    flags, stored = small | {"loss": "Time-o1"}, []

    def interrupt(record):
        stored.extend(name for file in Path().rglob("*.safetensors") for name in read_tensors(file)[0])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Exp_Long_Term_Forecast(flags).train(interrupt)
    assert stored and "loss.basis" not in stored
    assert Exp_Long_Term_Forecast(flags).run()["mse"] == Exp_Long_Term_Forecast(flags, des="b").run()["mse"]


def test_a_look_back_is_searched_for_once(sales, monkeypatch):
    flags = {"model": "Ridge", "data_path": "sales.csv", "pred_len": 12, "quiet": True}
    searches, search = [], Ridge.Model.choose_history
    monkeypatch.setattr(Ridge.Model, "choose_history", lambda *own: (searches.append(1), search(*own))[1])
    first = Exp_Long_Term_Forecast(flags)
    first.run()
    assert Exp_Long_Term_Forecast(flags).folder == first.folder
    assert Exp_Long_Term_Forecast(flags, seed=1).config.seq_len == first.config.seq_len
    assert len(searches) == 1
    for changed in ({"individual": True}, {"split": "0.5,0.2,0.3"}, {"target": "price", "features": "MS"}):
        Exp_Long_Term_Forecast(flags | changed)
    sales.assign(price=sales.price + 1).to_csv("sales.csv", index=False)
    Exp_Long_Term_Forecast(flags)
    assert len(searches) == 5


def test_a_trial_shortens_the_warm_up(small, monkeypatch):
    steps, right = [], QDF._query_term
    monkeypatch.setattr(QDF, "_query_term", lambda *own: (steps.append(own[-1]), right(*own))[1])
    Exp_Long_Term_Forecast(small, loss="QDF", max_steps=2).train()
    assert steps == [0, 1]


@pytest.mark.parametrize("has_digest", [True, False])
def test_results_never_take_the_weights_of_another_training(small, has_digest):
    experiment = Exp_Long_Term_Forecast(small, learning_rate=0.001)
    experiment.run()
    copy = Path(shutil.copytree("results", "back/results"), experiment.folder.name)
    if not has_digest:
        metrics = read_json(copy / "metrics.json")
        write_json(copy / "metrics.json", {name: metrics[name] for name in metrics.keys() - {"weights"}})
    assert load_run(copy).folder.checkpoints == experiment.folder.checkpoints

    def interrupt(record):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Exp_Long_Term_Forecast(small, learning_rate=0.001, rerun=True).train(interrupt)
    with pytest.raises(UsageError, match="are of another training"):
        load_run(copy)
