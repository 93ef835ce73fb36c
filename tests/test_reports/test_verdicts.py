"""Which comparisons get a verdict, a rank or a cell of their own, and the test over windows."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from test_reports.made_up import make_run, write_series

from distdf.exp.cli import run_command
from distdf.exp.reports import drawing, figures, write_report
from distdf.exp.reports.statistics import p_over_windows
from distdf.exp.store.storage import write_json


def tuned(folder, trials=20, **search):
    write_json(folder / "tuning.json", {"trials": trials, "search": search})


def with_windows(folder, shares, overlap=8):
    np.savez(folder / "window_errors.npz", mse=shares, mae=shares, overlap=overlap)


def clear_gain(results, seeds=(1, 2, 3), theirs=None, **flags):
    """DF and DistDF on each seed, with a gain far beyond their noise. Returns the folders of each."""
    baseline = [make_run(results, 0.4 + seed / 1e3, seed=seed, **flags) for seed in seeds]
    flags |= {"loss": "DistDF"} | (theirs or {})
    return baseline, [make_run(results, 0.39 + seed / 1.01e3, seed=seed, **flags) for seed in seeds]


def test_verdicts_are_corrected_without_any_flag(results, tabulate):
    for seed, gain in enumerate([0.007, 0.010, 0.013]):
        make_run(results, 0.4, seed=seed)
        make_run(results, 0.4 - gain, seed=seed, loss="DistDF")
    text, _, differences = tabulate()
    [row] = differences.itertuples()
    assert row.p < 0.05 < row.p_holm and row.verdict == "within noise" and "before Holm's" in text


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        (None, None, "other settings differ"),
        ({"learning_rate": "a"}, {"learning_rate": "a", "gamma": "b"}, "better"),
        (None, {"learning_rate": "a"}, "other settings differ"),
        ({"learning_rate": "a"}, {"learning_rate": "wider"}, "other settings differ"),
        ({"learning_rate": "a"}, {"learning_rate": "a", "trials": 40}, "other settings differ"),
        ({"dropout": "a"}, {"dropout": "a"}, "other settings differ"),
    ],
)
def test_other_settings_bar_a_verdict_unless_tuned_alike(results, tabulate, first, second, verdict):
    both = clear_gain(results, theirs={"learning_rate": 0.5})
    for folders, terms in zip(both, (first, second), strict=True):
        for folder in folders if terms else ():
            tuned(folder, **terms)
    [row] = tabulate()[2].itertuples()
    assert row.verdict == verdict and np.isnan(row.p) == (verdict != "better")


def test_a_model_has_no_rank_or_verdict_on_data_that_it_has_seen(results, tabulate):
    for data in ("ECL", "PEMS08"):
        for seed in (1, 2, 3):
            seen = {"pretrained": {"has_seen_data": data == "PEMS08"}}
            make_run(
                results, 0.111 + seed / 1e4, model="TTM", data=data, hash=data, seed=seed, more_config=seen
            )
            for model, mse in (("A", 0.3), ("B", 0.4)):
                make_run(results, mse, model=model, data=data, hash=data, seed=seed)
    text, _, differences = tabulate(against="B")
    verdicts = differences[differences.model == "TTM"].set_index("dataset").verdict
    assert verdicts.to_dict() == {"ECL": "better", "PEMS08": "pretrained on this data"}
    assert "**0.111**" in text and " 0.111† " in text and text.count("**0.300**") == 1
    assert "| TTM" not in text.split("## Ranks")[1]


def test_floored_and_unfloored_runs_have_their_own_cells(train, tabulate):
    train(), train(allow_negative=True), train(protocol="upstream", seed=2)
    text, cells, _ = tabulate()
    assert cells.seeds.tolist() == [1, 1, 1] and "repeats" not in text
    assert sorted(cells.dataset) == [
        "a (protocol=benchmark, floor=none)",
        "a (protocol=regular, floor=0)",
        "a (protocol=regular, floor=none)",
    ]


def test_a_damaged_side_file_costs_only_its_columns(results, tabulate):
    for folder in sum(clear_gain(results), []):
        for name in ("efficiency.json", "tuning.json", "window_errors.npz"):
            (folder / name).write_text("PK\x03\x04{")
    text, cells, differences = tabulate("efficiency")
    assert cells.seeds.tolist() == [3, 3] and differences.verdict.tolist() == ["better"]
    assert "--is_training 0" in text


def test_one_station_and_one_file_count_once_in_ranks(results, tabulate):
    sets = {"ETTh1": "a", "ETTm1": "b", "ETTh2": "c", "plant": "d", "copy": "d"}
    for loss, mse in (("DF", 0.4), ("DistDF", 0.3)):
        for data, digest in sets.items():
            make_run(results, mse, loss=loss, data=data, hash=digest)
        make_run(results, mse, loss=loss, data="ETTh2", hash="c", split=[5, 2, 3])
    ranks = tabulate()[0].split("## Ranks")[1]
    assert "on 3 data sets" in ranks and "ETTm1 + ETTh1" in ranks and "p = 0.250" in ranks


def test_a_tuned_lookback_is_one_row(results, tabulate):
    for loss, lookbacks in (("DF", (96, 336)), ("DistDF", (512, 336))):
        for horizon, lookback in zip((96, 192), lookbacks, strict=True):
            tuned(make_run(results, loss=loss, seq_len=lookback, pred_len=horizon), seq_len="96,336,512")
    text, cells, differences = tabulate()
    assert set(cells.seq_len) == {"tuned"} and cells.seeds.tolist() == [1] * 6
    assert differences.verdict.tolist() == ["one seed: noise unknown"] * 3
    assert "DistDF was chosen on validation data: 512 on ETTh1 at 96; 336 on ETTh1 at 192." in text


@pytest.mark.parametrize(
    ("swing", "seeds", "verdict"),
    [
        (0.001, (1, 2, 3), "better"),
        (0.3, (1, 2, 3), "within noise"),
        (0.001, (1,), "one seed: noise unknown"),
    ],
)
def test_better_needs_the_windows_too(results, tabulate, swing, seeds, verdict):
    steady, swinging = clear_gain(results, seeds)
    for first, second in zip(steady, swinging, strict=True):
        with_windows(first, np.ones(400))
        with_windows(second, 1 + swing * np.cos(np.linspace(0, 2 * np.pi, 400)))
    [row] = tabulate()[2].itertuples()
    assert row.verdict == verdict and (row.p_windows < 0.05) == (swing < 0.1)


def test_a_short_period_gets_no_p_value_and_a_note(results, tabulate):
    for folder in sum(clear_gain(results, pred_len=720), []):
        with_windows(folder, np.ones(2161), overlap=720)
    text, _, differences = tabulate()
    assert differences.p_windows.isna().all() and differences.verdict.tolist() == ["better"]
    assert "too short for a test over windows, so only the seeds are tested, on ETTh1 at 720." in text


@pytest.mark.parametrize(
    ("horizon", "windows", "memory"), [(96, 2785, 0.9), (96, 900, 0.9), (96, 2785, 0.99), (720, 10801, 0.99)]
)
def test_overlapping_windows_rarely_give_a_false_difference(horizon, windows, memory):
    """Two forecasters share a part of their errors, and each step's error follows the last one's."""
    random, rejected, found = np.random.default_rng(horizon), [], []
    for _ in range(1000):
        noise = random.standard_normal((3, windows + horizon + 500), np.float32)
        shared, first, second = lfilter([1], [1, -memory], noise)[:, 500:]
        sums = np.cumsum((shared + first) ** 2 - (shared + second) ** 2)
        differences = (sums[horizon:] - sums[:-horizon]) / horizon
        rejected.append(p_over_windows(differences.mean(), differences, horizon) <= 0.05)
        found.append(p_over_windows(differences.mean() + 2 * differences.std(), differences, horizon) <= 0.05)
    print(f"horizon {horizon}, {windows} windows, memory {memory}: {np.mean(rejected):.1%} false rejections")
    assert np.mean(rejected) <= 0.07 and np.mean(found) > 0.8


def test_metrics_and_errors_by_window_are_those_of_the_stored_forecasts(train, tabulate, tmp_path):
    source = "def metric(forecast, label):\n    return (forecast - label).abs().max()\n"
    (tmp_path / "worst.py").write_text(source)
    train()
    folder = train(metric_file="worst.py", output_pred=True, inverse=True, test_batch_size=50)
    forecast, label = (np.load(folder / name).astype(float) for name in ("pred.npy", "true.npy"))
    error, rows = np.abs(forecast - label), pd.read_csv("a.csv", index_col=0).to_numpy()[:840]
    squared = ((error / rows.std(0)) ** 2).mean((1, 2))
    expected = {
        "rmse": squared.mean() ** 0.5,
        "mase": (error / np.abs(rows[24:] - rows[:-24]).mean(0)).mean(),
        "smape": (200 * error / (np.abs(forecast) + np.abs(label))).mean(),
        "crps": (error / rows.std(0)).mean(),
        "worst.py": error.max((1, 2)).mean(),
    }
    text, cells, _ = tabulate(metrics=["RMSE,MASE", "sMAPE", "CRPS", "worst"])
    assert cells.iloc[0][list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
    assert "DF worst" in text and "DF MSE" not in text and re.search(r"made with distdf \d.*torch \d", text)
    with np.load(folder / "window_errors.npz") as stored:
        assert stored["mse"] == pytest.approx(squared / squared.mean(), abs=5e-3) and stored["overlap"] == 8
        in_order = np.cumsum(stored["worst.py"], dtype=float) / len(error)
        assert in_order == pytest.approx(np.cumsum(error.max((1, 2))) / error.max((1, 2)).sum(), abs=5e-3)
    (tmp_path / "worst.py").write_text(source.replace(".max()", ".max() * 2"))
    edited = json.loads((train(metric_file="worst.py") / "metrics.json").read_text())["own_metrics"]
    assert edited["worst.py"]["value"] == pytest.approx(2 * expected["worst.py"], rel=1e-3)
    with pytest.raises(ValueError, match="Did you mean smape"):
        tabulate(metrics=["smap"])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "No such file"),
        ("def metric(:", "line 1: SyntaxError"),
        ("x = 1", "AttributeError"),
        ("def metric(forecast):\n    return 1", "too many positional arguments"),
        ("def metric(forecast, label):\n    return 1 / 0", "line 2, in metric"),
        ("def metric(forecast, label):\n    pass", "must return a number"),
    ],
)
def test_a_broken_metric_file_gets_one_message(train, capsys, source, message):
    if source:
        Path("mine.py").write_text(source)
    assert (
        run_command(
            ["--data_path", "a.csv", "--model", "Naive", "--pred_len", "4", "--metric_file", "mine.py"]
        )
        == 2
    )
    assert message in capsys.readouterr().err


def test_figures_of_many_settings_have_few_lines_and_one_colour_a_method(results, tmp_path, monkeypatch):
    colours, legend = {}, drawing.legend

    def watch(figure):
        for axes in figure.axes:
            lines = [line for line in axes.lines if not line.get_label().startswith("_")]
            assert len(lines) + len(axes.containers) <= len(drawing.COLOURS) + 1
            for line in lines:
                colours.setdefault(line.get_label().split(",")[0], set()).add(line.get_color())
        legend(figure)

    monkeypatch.setattr(drawing, "legend", watch)
    monkeypatch.setattr(figures.Figure, "savefig", lambda *_, **__: None)
    steps = {"per_step": {"mse": [0.4] * 96}}
    make_run(results, extra=steps)
    for gamma in range(40):
        make_run(results, loss="DistDF", gamma=gamma / 40, extra=steps)
    assert "A crowded figure" in write_report([results], tmp_path / "out").markdown
    assert "DF" in colours and all(len(own) == 1 for own in colours.values())


def test_folds_of_two_splits_of_one_file_share_no_cell(results, tabulate):
    for read_as in ("ETTh1", "custom"):
        file = make_run(results, read_as=read_as) / "config.json"
        config = json.loads(file.read_text())
        config["options"]["data"]["fold"] = "1/2"
        file.write_text(json.dumps(config))
    assert sorted(tabulate()[1].dataset) == ["ETTh1 (split=ETTh, fold 1/2)", "ETTh1 (split=none, fold 1/2)"]


def test_a_named_set_is_listed_averaged_and_marked_when_edited(train, tabulate, capsys):
    Path("Plant.yaml").write_text("path: a.csv\nhorizons: [4, 8]")
    assert run_command(["list", "data", "--dataset_dir", "."]) == 0
    assert re.search(r"PEMS04 +16,992 +307.*PEMS07 +28,224 +883.*Plant +a.csv", capsys.readouterr().out, re.S)
    for horizon in (4, 8):
        train(data="Plant", data_path=None, dataset_dir=".", pred_len=horizon)
    assert tabulate()[1].pred_len.tolist() == ["4", "8", "Avg"]
    write_series("a.csv", seed=1)
    assert set(tabulate()[1].dataset) == {"Plant (old data)"}


def test_every_latex_table_has_a_label_of_its_own(results, tabulate, tmp_path):
    clear_gain(results)
    tabulate("objectives,efficiency")
    labels = re.findall(r"\\label\{(.*)\}", (tmp_path / "out/report.tex").read_text())
    assert labels == ["tab:objectives", "tab:efficiency", "tab:differences-mse", "tab:differences-mae"]
