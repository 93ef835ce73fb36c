import numpy as np
import pandas as pd
import pytest
import torch

from distdf.exp.cli import run_command
from distdf.exp.errors import Diverged
from distdf.exp.evaluation.verdicts import warnings_on
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.inference.trained_run import load_run, load_sampler
from distdf.exp.probabilistic import sampling, stage
from distdf.exp.settings.flags import spell_flags
from distdf.exp.training.forward import context_of

POINT = {
    "data_path": "load.csv",
    "seq_len": 24,
    "pred_len": 8,
    "train_epochs": 2,
    "quiet": True,
    "threads": 1,
}
SMALL = POINT | {
    "probabilistic": "D3U",
    "d_model_d": 16,
    "n_heads_d": 1,
    "train_epochs_d": 2,
    "learning_rate_d": 0.01,
    "samples": 6,
    "DPMsolver_step": 3,
    "sample_stride": 5,
}
WITH_DROPOUT = {
    "model": "iTransformer",
    "d_model": 12,
    "n_heads": 1,
    "d_ff": 8,
    "e_layers": 1,
    "dropout": 0.3,
}
SCORES = ("mse", "mae", "crps", "crps_sum", "crps_sum_d3u")


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("distdf.exp.store.plots.plot_forecasts", lambda *arguments: None)
    monkeypatch.setattr("distdf.exp.store.plots.plot_training", lambda *arguments: None)
    noise = np.random.default_rng(0).normal(size=(2, 600))
    day = np.sin(np.arange(600) * np.pi / 12)
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=600, freq="h")})
    frame = frame.assign(north=day + noise[0] / 2, south=100 + 10 * day + 5 * noise[1])
    frame.to_csv("load.csv", index=False)
    return frame


def scores(metrics):
    return [metrics[name] for name in SCORES]


def run(**flags):
    return Exp_Long_Term_Forecast(SMALL | flags).run()


def test_it_learns_the_spread_of_the_errors():
    noise = np.random.default_rng(0).normal(size=(3000, 2))
    pd.DataFrame(noise, columns=["a", "b"]).to_csv("load.csv", index=False)
    metrics = run(
        learning_rate=0.02, batch_size_d=32, train_epochs_d=3, samples=50, DPMsolver_step=14, sample_stride=7
    )
    # For normal errors, a calibrated forecast's CRPS is its MAE / √2.
    assert metrics["crps"] / metrics["conditioner"]["mae"] == pytest.approx(0.5**0.5, abs=0.05)
    assert metrics["coverage"]["80"] == pytest.approx(0.8, abs=0.08)


def test_the_first_stage_is_the_point_run_and_stays_frozen():
    point, both = (Exp_Long_Term_Forecast(flags | WITH_DROPOUT) for flags in (POINT, SMALL))
    point.train(), both.train()
    torch.testing.assert_close(both.model.state_dict(), point.model.state_dict(), rtol=0, atol=0)
    diffusion = both.stages[1]
    both.model.train()
    assert diffusion.validate() == diffusion.validate()
    assert all(parameter.grad is None for parameter in both.model.parameters())


def test_building_the_stage_leaves_the_random_stream_alone():
    Exp_Long_Term_Forecast(POINT)
    expected = torch.get_rng_state()
    Exp_Long_Term_Forecast(SMALL)
    assert torch.equal(torch.get_rng_state(), expected)


@pytest.mark.parametrize("stopped", ["model", "denoiser"])
def test_a_resumed_run_ends_with_the_same_numbers(stopped):
    def stop(record):
        if record["stage"] == stopped:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Exp_Long_Term_Forecast(SMALL | WITH_DROPOUT).train(stop)
    assert scores(run(**WITH_DROPOUT)) == scores(run(**WITH_DROPOUT, rerun=True))


def test_the_denoiser_stops_early_on_its_own_patience():
    records = []
    flags = {"learning_rate_d": 0, "train_epochs_d": 9, "patience_d": 2}
    Exp_Long_Term_Forecast(SMALL | flags).train(records.append)
    assert [record["epoch"] for record in records if record["stage"] == "denoiser"] == [1, 2, 3]


def test_a_denoiser_that_blows_up_is_reported():
    with pytest.raises(Diverged, match="denoiser diverged"):
        run(learning_rate_d=1000)


def test_the_scores_do_not_depend_on_batching(monkeypatch):
    whole = run()
    monkeypatch.setattr(stage, "_SAMPLED_VALUES_PER_BATCH", 1)
    monkeypatch.setattr(sampling, "_CPU_VALUES", 1)
    assert scores(run(is_training=False)) == pytest.approx(scores(whole), rel=1e-4)


@pytest.mark.parametrize(
    "flags",
    [
        {"features": "MS", "target": "north", **WITH_DROPOUT},
        {"pred_len": 1},
        {"rollout_step": 3, "loss": "DistDF"},
        {"model": "Naive", "force_amp": True},
        {"model": "SparseVQ", "d_model": 8, "n_heads": 1, "use_pretraining_condition": True},
    ],
    ids=lambda flags: next(iter(flags)) + "-" + str(next(iter(flags.values()))),
)
def test_the_stored_sampler_gives_the_tested_samples(flags):
    experiment = Exp_Long_Term_Forecast(SMALL | {"sample_stride": 1} | flags)
    metrics, windows = experiment.run(), experiment.splits.test
    batch = windows.gather(torch.arange(len(windows)))
    samples = load_sampler(load_run(experiment.folder.results))(batch.history, context_of(batch))
    assert samples.shape == (6, *batch.label.shape)
    error = (samples.mean(0) - batch.label).square().mean().item()
    assert metrics["mse"] == pytest.approx(error, rel=0.02 if "force_amp" in flags else 1e-4)
    assert metrics["conditioner"]["mae"] == pytest.approx(metrics["point"]["mae"], rel=1e-4)


def test_the_switch_conditions_on_the_forecast():
    on_tokens, on_forecast = (
        Exp_Long_Term_Forecast(SMALL | WITH_DROPOUT, use_pretraining_condition=switch).stages[1].network
        for switch in (False, True)
    )
    assert (on_tokens.embed_features.in_features, on_forecast.embed_features.in_features) == (12, 8)


def test_filled_labels_neither_train_nor_score(table):
    table.loc[[*range(100, 104), *range(580, 590)], "north"] = np.nan
    table.loc[556:565, "north"] += 20  # the fill repeats this day, and so differs from any sample
    table.to_csv("load.csv", index=False)
    experiment = Exp_Long_Term_Forecast(SMALL, sample_stride=1, allow_negative=True)
    metrics = experiment.run()
    batch = experiment.splits.test.gather(torch.arange(metrics["test_windows"]))
    samples = load_sampler(load_run(experiment.folder.results))(batch.history, context_of(batch))
    crps = (samples - batch.label).abs().mean(0) - (samples - samples[:, None]).abs().mean((0, 1)) / 2
    assert metrics["crps"] == pytest.approx(crps[batch.observed].mean().item(), rel=1e-4)
    assert metrics["crps"] != pytest.approx(crps.mean().item(), rel=1e-3)
    batch = experiment.splits.train.gather(torch.arange(4))
    assert experiment.stages[1].loss(batch._replace(observed=batch.observed & False))[0] == 0


def test_predict_writes_ordered_quantiles_in_original_units():
    experiment = Exp_Long_Term_Forecast(SMALL)
    experiment.run()
    for out in ("first.csv", "second.csv"):
        arguments = ["--run", str(experiment.folder.results), "--data_path", "load.csv", "--out", out]
        assert run_command(["predict", *arguments]) == 0
    quantiles = pd.read_csv("first.csv").filter(like="south_q")
    assert quantiles.shape == (8, 7) and (np.diff(quantiles) > 0).all()
    assert 80 < quantiles["south_q50"].mean() < 120
    assert pd.read_csv("first.csv").equals(pd.read_csv("second.csv"))


def test_an_untrained_denoiser_samples_errors_of_the_measured_size(table):
    flags = SMALL | {"learning_rate_d": 0, "samples": 100, "DPMsolver_step": 20, "train_epochs": 10}
    metrics = Exp_Long_Term_Forecast(flags).run()
    assert metrics["crps"] < 0.8 * metrics["conditioner"]["mae"]
    assert metrics["mse"] == pytest.approx(metrics["conditioner"]["mse"], rel=1e-3)
    assert 0.7 < metrics["coverage"]["80"] < 0.9


@pytest.mark.parametrize("precondition", [False, True])
def test_poor_samples_are_warned_of(table, capsys, precondition):
    flags = SMALL | {"samples": 100, "DPMsolver_step": 20, "precondition": precondition, "quiet": False}
    assert run_command(spell_flags(flags | {"learning_rate_d": 0})) == 0
    assert ("Warning: on validation the samples" in capsys.readouterr().err) != precondition


@pytest.mark.parametrize(
    ("crps", "mse", "warns"), [(0.3, 0.31, False), (0.49, 0.31, True), (0.3, 0.75, True)]
)
def test_samples_that_lose_to_the_point_forecast_are_warned_of(crps, mse, warns):
    seen = {"crps": crps, "mse": mse, "coverage": {"95": 0.9}, "conditioner": {"mse": 0.31, "mae": 0.4}}
    warnings = warnings_on({"validation_samples": seen}, None, None)
    assert ["worse than the point forecast" in text for text in warnings] == [True] * warns
