"""What an author does to a table before it goes into a paper."""

import shutil
import subprocess

import pandas as pd
import pytest
from test_reports.made_up import make_run

from distdf.exp.cli import run_command
from distdf.exp.errors import UsageError

TTM = {"pretrained": {"commit": "abc", "has_seen_data": True}}


def row(text, start):
    line = next(line for line in text.splitlines() if line.startswith(f"| {start}"))
    return [cell.strip() for cell in line.strip("|").split("|")]


@pytest.fixture
def grid(results):
    for horizon, errors in {96: (0.40, 0.38), 192: (0.50, 0.51)}.items():
        for loss, mse in zip(("DF", "DistDF"), errors, strict=True):
            for seed in (1, 2):
                make_run(results, mse + seed / 1000, loss=loss, pred_len=horizon, seed=seed)


def test_first_places_are_counted_and_averages_can_stand_alone(grid, tabulate):
    assert row(tabulate()[0], "1st Count")[3:] == ["1", "1", "2", "2"]
    table = tabulate("averages")[0].split("## Difference")[0]
    assert table.count("| Fredformer") == 1 and "Avg (96, 192)" in table


def test_order_names_digits_and_what_is_hidden(grid, tabulate):
    flags = {"order": ["Ours"], "names": {"DistDF": "Ours", "DF": "MSE loss"}, "digits": 4}
    text = tabulate(hide=["deviations", "published"], **flags)[0]
    assert row(text, "Model")[3::2] == ["Ours MSE", "MSE loss MSE"]
    assert row(text, "Fredformer")[3::2] == ["**0.3815**", "<u>0.4015</u>"]
    assert "## Difference from MSE loss" in text and "DistDF" not in text.split("## Notes")[0]
    assert row(tabulate(hide=["deviations"])[0], "Fredformer")[3] == "<u>0.402</u> [0.377]"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"against": "DistDf2"}, "Did you mean DistDF?"),
        ({"order": ["ETTh2"]}, "--order has 'ETTh2'"),
        ({"names": {"DistDF": "DF"}}, "the same name"),
        ({"digits": 0}, "--digits"),
        ({"table": "models,efficient"}, "Did you mean efficiency?"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(grid, tabulate, tmp_path, flags, message):
    with pytest.raises(UsageError, match=message):
        tabulate(**flags)
    assert not (tmp_path / "out").exists()


def test_against_takes_an_objective_or_a_model(results, tabulate):
    make_run(results, 0.5, model="A")
    make_run(results, 0.4, model="A", loss="FreDF")
    make_run(results, 0.2, model="B", seq_len=336)
    assert tabulate(against="fredf")[2].difference.tolist() == pytest.approx([0.1])
    assert tabulate(against="A")[2].difference.tolist() == pytest.approx([-0.3])
    text, _, differences = tabulate(against="B")
    assert differences.difference.tolist() == pytest.approx([0.3, 0.2]) and "A vs B, DF, H = 336" in text


def test_an_ablation_of_a_model_compares_its_variants_under_a_plain_title(results, tabulate):
    make_run(results, 0.3, model="Mine", d_model=8)
    make_run(results, 0.4, model="Mine", d_model=16)
    text, _, differences = tabulate("ablation", against="Mine (d_model=8)")
    assert text.startswith("## Ablation") and "**0.300**" in text and "| Mine (d_model=16)" in text
    assert differences.difference.tolist() == pytest.approx([0.1])
    make_run(results, loss="DistDF", var_weight=0)
    assert tabulate("ablation")[0].startswith("## Aligning means and covariances")


def test_a_run_that_stopped_early_by_the_presets_patience_is_a_full_one(results, tabulate):
    make_run(results, train_epochs=9, patience=100, extra={"epochs": 5})
    assert tabulate()[1].mse_paper.tolist() == [0.377]


def test_zero_shot_seen_data_and_quantiles_are_labelled(results, tabulate):
    scores = {"epochs": 0, "crps": 0.25, "coverage": {"80": 0.77}}
    make_run(results, 0.3, model="TTM", loss="DistDF", train_epochs=0, extra=scores, more_config=TTM)
    make_run(results, 0.4)
    text, cells, _ = tabulate()
    assert row(text, "Data")[2:] == [
        *("Fredformer DF MSE", "Fredformer DF MAE"),
        *("TTM zero-shot MSE", "TTM zero-shot MAE", "TTM zero-shot CRPS"),
    ]
    assert (
        " 0.300† " in text and "**" not in text and "† The model was pretrained" in text and "0.770†" in text
    )
    assert cells.has_seen_data.tolist() == [0, 1]


def test_other_pretrained_weights_of_the_same_name_are_not_seeds(results, tabulate):
    for seed, commit in enumerate("ab"):
        make_run(results, model="TTM", seed=seed, more_config={"pretrained": {"commit": commit}})
    assert tabulate()[1].seeds.tolist() == [1, 1]


def test_few_shot_runs_have_their_own_table_beside_the_full_run(results, tabulate):
    for percent, mse in {10: 0.6, 50: 0.5, 100: 0.4}.items():
        make_run(results, mse, percent=percent)
    text, cells, _ = tabulate()
    lines = [line.split("|")[2:4] for line in text.split("## Few-shot")[1].splitlines() if "| ETTh1" in line]
    assert [list(map(float, line)) for line in lines] == [[10, 0.6], [50, 0.5], [100, 0.4]]
    assert cells.mse.tolist() == [0.4]


def test_any_swept_flag_gets_a_figure_and_a_column(results, tmp_path):
    out = tmp_path / "out"
    for width in (8, 16):
        make_run(results, d_model=width, extra={"epochs": 0})
    assert run_command(["report", str(results), "--out", str(out), "--table", "sensitivity"]) == 0
    assert sorted(file.name for file in out.glob("*_?.p*")) == ["sensitivity_1.pdf", "sensitivity_1.png"]
    assert b"/Image" not in (out / "sensitivity_1.pdf").read_bytes().replace(b"/ImageB /ImageC /ImageI", b"")
    assert sorted(pd.read_csv(out / "runs.csv").d_model) == [8, 16]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs and geometry")
def test_pdflatex_compiles_a_report_whatever_the_names(results, tmp_path):
    name = '_\\input{x}$^~#%&<b>[λ中]--"`'
    steps = {"epochs": 0, "per_step": {"mse": [0.3, 0.5]}}
    for data in ("x", name):
        for loss in ("DF", name):
            for percent in (10, 100):
                make_run(results, data=data, loss=loss, percent=percent, extra=steps)
    out = tmp_path / "out"
    flags = ["--against", name, "--names", f"Fredformer={name}", "--table", "objectives,efficiency"]
    assert run_command(["report", str(results), "--out", str(out), *flags]) == 0
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    ended = subprocess.run(command, cwd=out, capture_output=True)
    assert ended.returncode == 0, ended.stdout[-2000:]
    assert all(
        f"{kind}_1.pdf".encode() in ended.stdout.replace(b"\n", b"")
        for kind in ("ranks", "steps", "few_shot")
    )
    assert "<b>[" not in (out / "report.html").read_text()
