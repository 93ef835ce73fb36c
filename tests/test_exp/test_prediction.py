import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from test_models.small import names_built_whole

from distdf.exp import Exp_Long_Term_Forecast, UsageError, export_onnx, load_run, predict
from distdf.exp.inference.ensemble import evaluate_ensemble
from distdf.exp.inference.onnx_export import OLDEST_TORCH
from distdf.exp.training.forward import context_of

pytestmark = pytest.mark.usefixtures("no_plots")
BRIEF = {"train_epochs": 1, "max_steps": 2, "batch_size": 4, "eval_stride": 40}


def trained(flags, **more):
    experiment = Exp_Long_Term_Forecast(flags, **more)
    experiment.run()
    return experiment.folder.results


@pytest.mark.parametrize("model", names_built_whole())
def test_the_last_rows_in_any_column_order_give_the_same_dated_forecast(small, sales, model):
    run = load_run(trained({**small, **BRIEF}, model=model, learning_rate=0.01))
    sales[["price", "date", "revenue", "visits"]].tail(48).to_csv("latest.csv", index=False)
    whole = predict(run, "sales.csv")
    assert list(whole.columns) == ["date", "visits", "revenue", "price"]
    assert whole["date"].tolist() == pd.date_range("2024-02-01", periods=24, freq="h").tolist()
    pd.testing.assert_frame_equal(predict(run, "latest.csv"), whole, check_exact=True)


def test_saved_forecasts_are_the_files_values_and_what_predict_gives(small, sales):
    run = trained(small, model="TQNet", d_model=16, features="MS", target="revenue", save_forecasts=True)
    saved = pd.read_csv(run / "test_forecasts.csv", parse_dates=["cutoff", "time"])
    assert len(saved) == 125 * 24 and set(saved["channel"]) == {"revenue"}
    assert saved["label"].tolist() == sales.set_index("date")["revenue"][saved["time"]].tolist()
    cutoff = saved["cutoff"].iloc[24 * 7]
    forecast = predict(run, sales[sales["date"] <= cutoff].tail(48))
    assert forecast["revenue"].to_numpy() == pytest.approx(
        saved["forecast"][saved["cutoff"] == cutoff], rel=1e-6
    )


def test_the_command_writes_a_table_and_a_plot(small, sales, command):
    names = {"revenue": "=SUM(A1)", "price": r"$\broken{$ 价格"}
    sales.rename(columns=names).to_csv("sales.csv", index=False)
    run = trained(small, save_forecasts=True)
    status, out, err = command(f"predict --run {run} --data_path sales.csv --out out/next.csv --level 80,95")
    assert (status, out) == (0, "out/next.csv\n") and "The 95% interval held" in err
    assert Path("out/next.png").read_bytes().startswith(b"\x89PNG")
    frame = pd.read_csv("out/next.csv")
    assert not any(
        name.startswith("=") for name in [*frame, *pd.read_csv(run / "test_forecasts.csv")["channel"]]
    )
    ordered = frame[["visits_q2.5", "visits_q10", "visits", "visits_q90", "visits_q97.5"]].to_numpy()
    assert (np.diff(ordered) > 0).all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--out sales.csv", "overwrite your data"),
        ("--level 0.8", "give 80"),
        ("--level 81", "Choose from 50"),
        ("--level 120", "between 0 and 100"),
        ("--data_path short.csv", "48"),
        ("--data_path narrow.csv", "price"),
        ("--run .", "not a run folder"),
    ],
)
def test_mistakes(small, sales, command, flags, words):
    sales.tail(10).to_csv("short.csv", index=False)
    sales.drop(columns="price").to_csv("narrow.csv", index=False)
    status, _, err = command(f"predict --run {trained(small)} --data_path sales.csv {flags}")
    assert status == 2 and words in err


def test_intervals_cover_white_noise_at_their_level():
    noise = pd.DataFrame(np.random.default_rng(1).normal(50, 3, (5000, 2)), columns=["a", "b"])
    experiment = Exp_Long_Term_Forecast(frame=noise, model="Naive", seq_len=4, pred_len=3, quiet=True)
    coverage = experiment.run()["intervals"]["coverage"]
    assert [coverage["80"], coverage["95"]] == pytest.approx([0.8, 0.95], abs=0.03)
    forecast = predict(experiment.folder.results, noise, level=[95])
    values = noise["a"].to_numpy()
    validation_errors = np.abs([values[start : start + 3] - values[start - 1] for start in range(3500, 3998)])
    rank = int(np.ceil(0.95 * (len(validation_errors) + 1)))
    expected = np.sort(validation_errors, axis=0)[rank - 1]
    assert (forecast["a_q97.5"] - forecast["a"]).to_numpy() == pytest.approx(expected, rel=1e-5)


def test_each_series_of_a_long_file_is_continued(small, sales):
    pd.concat([sales.assign(shop="north"), sales[:-5].assign(shop="south", revenue=7.0)]).to_csv(
        "sales.csv", index=False
    )
    forecast = predict(trained(small, model="Naive", id_col="shop"), "sales.csv").groupby("shop").first()
    assert forecast["date"].astype(str).to_dict() == {
        "north": "2024-02-01 00:00:00",
        "south": "2024-01-31 19:00:00",
    }
    assert forecast["revenue"].tolist() == pytest.approx([sales["revenue"].iloc[-1], 7], rel=1e-4)


def test_a_run_opens_after_its_folders_move(small):
    run = trained(small)
    before = predict(run, "sales.csv")
    Path("archive").mkdir()
    for folder in ("results", "checkpoints"):
        shutil.move(folder, "archive")
    pd.testing.assert_frame_equal(predict("archive" / run, "sales.csv"), before)
    shutil.move("archive/checkpoints", "weights")
    with pytest.raises(UsageError, match="--checkpoints"):
        load_run("archive" / run)
    pd.testing.assert_frame_equal(predict(load_run("archive" / run, "weights"), "sales.csv"), before)


def test_an_ensemble_is_the_mean_of_its_members(small, command):
    experiments = [
        Exp_Long_Term_Forecast(small, model=model).train() for model in ("DLinear", "SeasonalNaive")
    ]
    runs = [experiment.folder.results for experiment in experiments]
    alone = [predict(run, "sales.csv")["revenue"] for run in runs]
    assert predict(runs, "sales.csv")["revenue"].tolist() == pytest.approx(
        ((alone[0] + alone[1]) / 2).tolist()
    )
    batch = experiments[0].splits.val.gather(torch.arange(len(experiments[0].splits.val)))
    mean = sum(experiment.step(batch.history, context_of(batch)) for experiment in experiments) / 2
    expected = (mean - batch.label).square().mean().item()
    assert evaluate_ensemble([load_run(run) for run in runs], "val")["mse"] == pytest.approx(
        expected, rel=1e-5
    )
    status, _, err = command(["evaluate", "--run", runs[0], trained(small, pred_len=12)])
    assert status == 2 and "differ" in err


@pytest.mark.skipif(torch.__version__ < OLDEST_TORCH, reason="this torch cannot export")
def test_onnx_takes_and_gives_original_units(small, sales, command):
    import onnxruntime

    run = trained(small, features="MS", target="revenue")
    assert command(f"export --run {run} --out sales.csv")[0] == 2
    assert command(f"export --run {run} --out model.onnx")[0] == 0
    assert b".py" not in Path("model.onnx").read_bytes()  # no stack trace names its author's folders
    history = sales.iloc[-48:, 1:].to_numpy("float32")[None]
    (forecast,) = onnxruntime.InferenceSession("model.onnx").run(None, {"history": history})
    assert forecast[0, :, 0] == pytest.approx(predict(run, sales)["revenue"].to_numpy(), rel=1e-5)


@pytest.mark.skipif(torch.__version__ < OLDEST_TORCH, reason="this torch cannot export")
def test_a_model_without_a_fixed_graph_says_why(small):
    with pytest.raises(UsageError, match="TimesNet cannot be exported"):
        export_onnx(trained({**small, **BRIEF}, model="TimesNet"), "model.onnx")
    assert not Path("model.onnx").exists()


def test_a_torch_that_cannot_export_says_so(small, command, monkeypatch):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.4.1"))
    status, _, message = command("export --run anywhere")
    assert status == 2 and f"needs torch {OLDEST_TORCH}" in message


def test_evaluate_has_the_precision_of_the_run_and_spares_its_data(small, command):
    run = trained({**small, **BRIEF, "eval_stride": 1}, force_amp=True)
    stored, scores = load_run(run).folder.metrics(), evaluate_ensemble([load_run(run)])
    assert scores["mse"] == pytest.approx(stored["mse"], rel=1e-6) and scores["precision"] == "bfloat16"
    before = Path("sales.csv").read_bytes()
    assert (
        command(f"evaluate --run {run} --out sales.csv")[0] == 2 and Path("sales.csv").read_bytes() == before
    )


def test_few_validation_windows_give_each_level_its_own_interval():
    values = 100 + np.random.default_rng(0).normal(size=(156, 40))
    frame = pd.DataFrame(values).add_prefix("c").assign(month=pd.date_range("2000", periods=156, freq="MS"))
    run = trained({"model": "Ridge", "seq_len": 24, "pred_len": 12, "quiet": True}, frame=frame[:144])
    table = predict(run, frame[:144], [80, 95, 99])
    for level, tolerance in (80, 0.05), (95, 0.03), (99, 0.015):
        lower, upper = (table.filter(regex=f"_q{50 + side * level / 2:g}$").to_numpy() for side in (-1, 1))
        assert np.mean((lower < values[144:]) & (values[144:] < upper)) == pytest.approx(
            level / 100, abs=tolerance
        )


def test_a_model_keeps_to_what_the_past_of_its_covariates_shows(capsys):
    random = np.random.default_rng(0)
    is_open, price = np.r_[random.random(300) > 0.1, [1, 0, 1]], np.r_[random.normal(5, 0.03, 300), [9] * 3]
    sales = np.r_[random.normal(200, 9, 300) * is_open[:300], [np.nan] * 3]
    frame = pd.DataFrame(
        {"day": pd.date_range("2024", periods=303), "y": sales, "open": is_open, "price": price}
    )
    flags = {"model": "Ridge", "seq_len": 7, "pred_len": 3, "known_cols": "open,price", "quiet": True}
    table = predict(trained(flags, frame=frame), frame, 80)
    assert table["y"].tolist() == pytest.approx([200, 0, 200], rel=0.08) and not table["y_q90"][1]
    assert "The plan of 'price'" in capsys.readouterr().err
