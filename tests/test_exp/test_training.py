import weakref

import numpy as np
import pandas as pd
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from distdf.exp import Diverged, Exp_Long_Term_Forecast
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.settings.presets import find_preset
from distdf.exp.settings.request import Request
from distdf.exp.settings.schedules import rate_and_momentum
from distdf.exp.store.storage import read_tensors
from distdf.exp.training.forward import ForwardStep, context_of
from distdf.exp.training.optimiser import Adam, WeightAverage
from distdf.exp.training.runtime import Runtime

pytestmark = pytest.mark.usefixtures("no_plots")


def weights_of(experiment):
    return read_tensors(experiment.folder.weights("model"))[0]


def test_the_seed_decides_the_numbers(small):
    flags = {**small, "model": "TQNet", "d_model": 16, "loss": "DistDF"}
    first, again, other = (
        Exp_Long_Term_Forecast(flags, seed=seed, rerun=True).run()["mse"] for seed in (1, 1, 2)
    )
    assert first == again != other


def test_runs_that_differ_in_any_option_have_their_own_folder(small):
    changes = [
        {},
        *(
            {name: value}
            for name, value in [("seed", 1), ("moving_avg", 5), ("loss", "MAE"), ("patience", 9)]
        ),
        *(
            {name: value}
            for name, value in [("features", "S"), ("features", "MS"), ("freq", "D"), ("des", "x")]
        ),
        *({name: value} for name, value in [("split", "0.6,0.2,0.2"), ("use_amp", 1), ("rollout_step", 6)]),
        {"features": "MS", "target": "visits"},
        {"loss": "DistDF"},
        {"loss": "DistDF", "ridge": 0.1},
        {"des": "x/"},
    ]
    assert len({Exp_Long_Term_Forecast(small, **change).folder.name for change in changes}) == len(changes)


def test_metrics_equal_a_plain_computation_at_any_test_batch_size(small, sales):
    experiment = Exp_Long_Term_Forecast(small).train()
    batch = experiment.splits.test.gather(torch.arange(len(experiment.splits.test)))
    error = (experiment.step(batch.history, context_of(batch)) - batch.label).detach().double().numpy()
    scale = sales.iloc[:520, 1:].std(ddof=0).to_numpy()
    for size in (1, 32, 1000):
        metrics = Exp_Long_Term_Forecast(small, test_batch_size=size).test()
        assert metrics["mse"] == pytest.approx((error**2).mean(), abs=1e-6)
        assert metrics["per_step"]["mae"] == pytest.approx(np.abs(error).mean((0, 2)), abs=1e-6)
        assert metrics["per_channel"]["mse"] == pytest.approx((error**2).mean((0, 1)), abs=1e-6)
        assert metrics["original_units"]["mae"] == pytest.approx(np.abs(error * scale).mean(), rel=1e-5)


@pytest.mark.parametrize("loss", ["DistDF", "Time-o1", "Koopman"])
def test_the_test_rows_reach_no_weight(small, sales, loss):
    before = Exp_Long_Term_Forecast(small, loss=loss).train()
    sales.iloc[-148:, 1:] = 7.0
    sales.to_csv("sales.csv", index=False)
    after = Exp_Long_Term_Forecast(small, loss=loss).train()
    assert before.folder != after.folder
    torch.testing.assert_close(weights_of(before), weights_of(after), rtol=0, atol=0)


def test_filled_labels_are_left_out(small, sales):
    sales.loc[700:709, "revenue"] = np.nan
    sales.to_csv("sales.csv", index=False)
    experiment = Exp_Long_Term_Forecast(small, model="Naive", features="S", target="revenue")
    metrics, true, filled = experiment.run(), sales["revenue"].to_numpy(), experiment.table.values[:, 0]
    errors = [true[start : start + 24] - filled[start - 1] for start in range(744 - 148, 744 - 23)]
    assert metrics["original_units"]["mae"] == pytest.approx(np.nanmean(np.abs(errors)), rel=1e-5)


def test_early_stopping_keeps_the_best_epoch(small):
    experiment = Exp_Long_Term_Forecast(
        small, train_epochs=50, patience=2, learning_rate=0.1, lradj="constant"
    )
    metrics = experiment.run()
    history = pd.read_csv(experiment.folder.results / "history.csv")
    assert len(history) == metrics["best_epoch"] + 2 < 50
    assert experiment.vali() == metrics["val_mse"] == pytest.approx(history["val_mse"].min())


@pytest.mark.parametrize("damage", [float("nan"), 1e6])
def test_a_diverging_run_keeps_its_best_checkpoint(small, damage):
    experiment, best = Exp_Long_Term_Forecast(small, train_epochs=5), {}

    def wreck(record):
        best.setdefault("weights", weights_of(experiment))
        for parameter in experiment.model.parameters():
            parameter.data.fill_(damage)

    with pytest.raises(Diverged, match="epoch 2"):
        experiment.train(wreck)
    assert experiment.folder.metrics()["status"] == "diverged"
    torch.testing.assert_close(weights_of(experiment), best["weights"], rtol=0, atol=0)
    with pytest.raises(Diverged):
        Exp_Long_Term_Forecast(small, train_epochs=5).run()


@pytest.mark.parametrize(
    ("name", "multiples"),
    [
        ("type1", [1, 1, 0.5, 0.25, 0.125, 0.0625]),
        ("halve", [1, 0.5, 0.25, 0.125, 0.0625, 0.03125]),
        ("type3", [1, 1, 1, 1, 0.9, 0.81]),
        ("cosine", [1, 0.9330127, 0.75, 0.5, 0.25, 0.0669873]),
        ("type2", [1, 1, 5e-5, 5e-5, 1e-5, 1e-5]),
    ],
)
def test_schedules(name, multiples):
    options = TrainingOptions(learning_rate=1.0, lradj=name, train_epochs=6)
    assert [rate_and_momentum(options, epoch, 0, 9)[0] for epoch in range(1, 7)] == pytest.approx(multiples)


def test_adam_under_one_cycle_follows_pytorch():
    ours, theirs = (torch.nn.Parameter(torch.linspace(-1, 2, 7)) for _ in range(2))
    options = TrainingOptions(learning_rate=0.1, lradj="TST", pct_start=0.3, train_epochs=4)
    adam, stock = Adam([ours, torch.nn.Parameter(torch.ones(1))]), torch.optim.Adam([theirs])
    schedule = torch.optim.lr_scheduler.OneCycleLR(stock, 0.1, total_steps=20, pct_start=0.3)
    for step in range(20):
        (ours**4).sum().backward()
        adam.step(*rate_and_momentum(options, step // 5 + 1, step % 5, 5))
        stock.zero_grad()
        (theirs**4).sum().backward()
        stock.step()
        schedule.step()
        torch.testing.assert_close(ours, theirs)


def test_the_weight_average_weighs_recent_steps_more():
    weight = torch.nn.Parameter(torch.tensor(100.0))
    average = WeightAverage([weight], 0.5)
    for step, value in enumerate([1.0, 2.0, 4.0], start=1):
        weight.data.fill_(value)
        average.update(step)
    with average.applied():
        assert weight.item() == pytest.approx((1 * 1 + 2 * 2 + 4 * 4) / 7)
    assert weight.item() == 4


def test_ema_changes_what_is_tested_and_not_what_is_trained(small):
    plain, averaged = (Exp_Long_Term_Forecast(small, ema_decay=decay) for decay in (0, 0.9))
    assert plain.run()["mse"] != averaged.run()["mse"]
    losses = [
        pd.read_csv(run.folder.results / "history.csv")["train_loss"].tolist() for run in (plain, averaged)
    ]
    assert losses[0] == losses[1]
    assert averaged.vali() == averaged.folder.metrics()["val_mse"]


def test_bfloat16_stays_close_to_float32(small):
    exact, rounded = (Exp_Long_Term_Forecast(small, force_amp=force).run()["mse"] for force in (0, 1))
    assert exact != rounded == pytest.approx(exact, rel=0.02)


def test_logging_the_discrepancy_disturbs_nothing(small):
    logged = Exp_Long_Term_Forecast(small, log_discrepancy=True, tensorboard=True)
    assert logged.run()["mse"] == Exp_Long_Term_Forecast(small).run()["mse"]
    history = pd.read_csv(logged.folder.results / "history.csv")
    assert history["val_discrepancy"].between(0, history["val_mse"], inclusive="right").all()
    assert list(logged.folder.results.glob("tensorboard/events*"))


def test_the_thread_count_holds_for_numpy_too_and_only_during_the_run(small):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, experiment = [], Exp_Long_Term_Forecast(small, model="Ridge", threads=1)
    with threadpool_limits(2, user_api="blas"):
        if counts() != {2}:
            pytest.skip("this NumPy's threads cannot be set")
        experiment.train(lambda record: seen.append(counts()))
        assert (seen, counts()) == ([{1}], {2})


def test_a_training_step_on_the_meta_device(small):
    from distdf.data_provider import split_table

    experiment = Exp_Long_Term_Forecast(small, features="MS", loss="DistDF", model="TQNet")
    model, runtime = experiment.model.to("meta").train(), Runtime(torch.device("meta"))
    batch = next(split_table(experiment.table, experiment.config.data, 48, 24, "meta").train.batches(8))
    step = ForwardStep(model, experiment.shape, experiment.table.targets, runtime)
    loss = experiment.objective(
        step(batch.history, context_of(batch)), batch.label, step.targets_of(batch.history)
    )
    loss.backward()
    assert all(parameter.grad.is_meta for parameter in model.parameters())
    Adam(list(model.parameters())).step(1e-3, 0.9)


def test_a_flag_beats_a_preset_which_beats_a_default():
    flags = {"model": "Fredformer", "data": "ETTh1", "pred_len": 192, "loss": "DistDF", "batch_size": 7}
    config = Request(flags).draft
    assert (config.training.batch_size, config.training.learning_rate, config.loss.gamma) == (7, 3e-4, 0.42)
    assert Request({**flags, "preset": 0}).draft.training.learning_rate == 1e-4
    assert Request({**flags, "discrepancy": "bures"}).draft.loss.var_weight == 1


def test_presets_say_where_they_come_from():
    assert find_preset("TQNet", "ETTh1", 96).published
    assert find_preset("TQNet", "ETTh1", 100).origin.startswith("nearest published")
    assert find_preset("TQNet", None, 96).origin.startswith("ours")
    baseline = find_preset("TimeBridge", "Weather", 96)
    assert (baseline.settings["learning_rate"], baseline.loss_settings) == ("0.001", {})


def test_an_epoch_keeps_nothing_of_its_steps(small, monkeypatch):
    experiment, kept, alive = Exp_Long_Term_Forecast(small, train_epochs=1, epoch_steps=15), [], []
    loss_of = experiment.point.loss

    def watched(batch):
        alive.append(sum(term() is not None for term in kept))
        loss, terms = loss_of(batch)
        kept.append(weakref.ref(terms["mse"]))
        return loss, terms

    monkeypatch.setattr(experiment.point, "loss", watched)
    experiment.train()
    assert len(alive) == 15 and max(alive) == 1
