from statistics import fmean

import pytest
from test_reports.made_up import make_run

from distdf.exp.cli.report import main
from distdf.exp.reports import write_report
from distdf.exp.reports.baselines import baseline_runs


def beside(markdown):
    lines = markdown.split("## Beside the baselines")[1].split("## ")[0].splitlines()
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")] for line in lines if line.startswith("|")
    )
    return {row[1]: dict(zip(header, row, strict=True)) for row in rows}


@pytest.mark.parametrize(("mse", "is_best"), [(0.1, True), (0.9, False)])
def test_a_run_is_ranked_among_the_baselines_of_its_data_and_horizon(tmp_path, capsys, mse, is_best):
    make_run(tmp_path / "results", mse, model="DLinear", pred_len=192)
    assert main([str(tmp_path / "results"), "--baselines", "--out", str(tmp_path / "out")]) == 0
    rows = beside(capsys.readouterr().out)
    alike = [run for run in baseline_runs() if (run.dataset, run.pred_len) == ("ETTh1", 192)]
    assert set(rows) == {"DLinear", *(f"{run.model} (baseline)" for run in alike)}
    assert rows["DLinear"]["192 MSE"].startswith(f"**{mse:.3f}**" if is_best else f"{mse:.3f}")
    shipped = fmean(run.metrics["mse"] for run in alike if run.model == "DLinear")
    assert rows["DLinear (baseline)"]["192 MSE"].startswith(f"{shipped:.3f} ±")
    assert "cut from 720" in rows["PhaseMLP (baseline)"]["192 MSE"]
    assert "Beside the baselines" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    "flags", [{"eval_stride": 9}, {"features": "S"}, {"data": "own"}, {"data": "ECL"}, {"pred_len": 48}]
)
def test_a_run_on_other_windows_meets_no_baseline(tmp_path, flags):
    make_run(tmp_path / "results", **flags)
    markdown = write_report([tmp_path / "results"], tmp_path / "out", baselines=True).markdown
    assert "(baseline)" not in markdown and "1 of 1 results have no baselines" in markdown


def test_a_longer_history_is_shown(tmp_path):
    make_run(tmp_path / "results", seq_len=336)
    rows = beside(write_report([tmp_path / "results"], tmp_path / "out", baselines=True).markdown)
    assert [rows[model]["History"] for model in ("Fredformer", "Ridge (baseline)")] == ["336", "96"]


@pytest.mark.parametrize(("stride", "met"), [(1, {"TTM", "DLinear"}), (97, {"TTM", "Chronos2"})])
def test_a_run_meets_the_pretrained_models_that_had_its_windows(tmp_path, stride, met):
    make_run(tmp_path / "results", data="ETTm1", eval_stride=stride)
    rows = beside(write_report([tmp_path / "results"], tmp_path / "out", baselines=True).markdown)
    assert {model for model in ("TTM", "Chronos2", "DLinear") if f"{model} (baseline)" in rows} == met


def test_fine_tuning_is_no_trial_for_being_short(tmp_path):
    pretrained = {"pretrained": {"commit": "abc"}}
    make_run(tmp_path / "results", model="TTM", max_steps=100, train_epochs=3, more_config=pretrained)
    markdown = write_report([tmp_path / "results"], tmp_path / "out", baselines=True).markdown
    assert "trial" not in markdown.lower() and "preset" not in markdown
    assert {"TTM", "TTM (baseline)"} <= beside(markdown).keys()
