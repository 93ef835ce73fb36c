import csv
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from test_sweeps.small import ROOT, command

from distdf.exp.reports.runs import loss_label
from distdf.exp.settings.flags import read_flags

RECIPES = sorted(path.stem for path in (ROOT / "scripts/recipes").glob("*.yaml"))
with (ROOT / "exp/reports/paper_results.csv").open(newline="") as file:
    PAPER = list(csv.DictReader(file))


def planned(capsys, table, *flags):
    assert command("sweep --dry_run --recipe", ROOT / f"scripts/recipes/{table}.yaml", *flags) == 0
    return [read_flags(shlex.split(line)[2:]) for line in capsys.readouterr().out.splitlines()]


def script(name, flags, python=sys.executable):
    arguments = ["bash", ROOT / f"scripts/{name}.sh", *shlex.split(flags)]
    return subprocess.run(arguments, capture_output=True, text=True, env=os.environ | {"PYTHON": python})


@pytest.mark.parametrize("table", sorted({row["table"] for row in PAPER}))
def test_a_recipe_covers_every_cell_of_its_table(capsys, table):
    runs = planned(capsys, table)
    covered = {
        (run["data"], run.get("probabilistic", run["model"]), loss_label(run["loss"], run))
        + (run.get("seq_len", "96"), run["pred_len"])
        for run in runs
    }
    for row in (row for row in PAPER if row["table"] == table):
        averaged = "12 24 36 48" if row["dataset"].startswith("PEMS") else "96 192 336 720"
        for horizon in row["pred_len"].replace("avg", averaged).split():
            assert (row["dataset"], row["model"], row["loss"], row["seq_len"], horizon) in covered
    assert all(("rollout_step" in run) == (table == "autoregressive") for run in runs)
    assert len({run.get("seed") for run in runs}) == (5 if table == "seeds" else 1)


@pytest.mark.parametrize("table", RECIPES)
def test_a_quick_form_is_small_and_set_apart(capsys, table):
    runs = planned(capsys, table, "--quick")
    assert {(run["data"], run["pred_len"], run["results"]) for run in runs} == {
        ("ETTh1", "96", "results/quick")
    }
    assert len(runs) <= 14
    assert f"sweep_and_report {table}\n" in (ROOT / f"scripts/{table}.sh").read_text()


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("seeds", "--dry_run --quick 1 --des 'a b'", "sweep --des a b --recipe"),
        ("seeds", "--dry_run=1 --quick", "seeds.yaml --quick --dry_run"),
        ("seeds", "--quick 0 --out 'x y'", "seeds.yaml --manifest x y/runs.json"),
        ("correlation", "--dry_run", "diagnose --data Traffic --pred_len 192 --out reports/correlation"),
        (
            "correlation",
            "--quick --data_path a.csv",
            "--data custom --pred_len 48 --out reports/quick/correlation",
        ),
        ("running_time", "--out=x", "-m benchmarks.loss_scaling --figure x/loss_time.png"),
        ("reproduce", "zoo --model TiDE", "benchmarks.results.compare zoo reports/zoo/runs.json"),
        ("reproduce", "zoo --manifest 'a b.json'", "benchmarks.results.compare zoo a b.json"),
        ("reproduce", "question --dry_run", "run.py tune --search gamma="),
        ("leaderboard", "--data ETTh1", "benchmarks.results.compare lookback reports/lookback/runs.json"),
        ("leaderboard", "--model Ridge", "reports/leaderboard/runs.json --model Ridge"),
        ("gamma", "--help", "Sensitivity to gamma"),
    ],
)
def test_a_script_passes_its_flags_on(name, flags, words):
    Path("python").write_text('#!/bin/sh\necho "$@" >&2\n')
    Path("python").chmod(0o755)
    ended = script(name, flags, python="./python")
    assert ended.returncode == 0 and words in ended.stdout + ended.stderr


def test_a_script_ends_with_its_table_even_if_a_run_diverged():
    ended = script("objectives", "--quick --data demo --model DLinear --loss DF --learning_rate 0.01,1e9")
    assert ended.returncode == 1
    assert " DLinear (learning_rate=0.01) MSE |" in ended.stdout and "diverged" in ended.stdout
    assert Path("reports/quick/objectives/runs.json").exists()
    assert list(Path("results").iterdir()) == [Path("results/quick")]


def test_a_new_loss_goes_from_its_file_to_every_table():
    Path("my loss.py").write_text("def loss(forecast, label):\n    return (forecast - label).abs().mean()\n")
    small = "--data demo --seq_len 24 --pred_len 8 --seed 1 --trials 1 --baselines df --max_steps 2"
    ended = script("new_idea", f"--quick 'my loss.py' {small} --percent 50 --vary learning_rate=0.01,0.001")
    assert ended.returncode == 0, ended.stderr
    text = Path("reports/quick/my loss/report.md").read_text()
    titles = [line[3:] for line in text.splitlines() if line.startswith("## ")]
    assert titles == [
        *("Training objectives", "Efficiency"),
        *(f"Difference from DF in {metric}" for metric in ("MSE", "MAE", "MASE")),
        *("Few-shot", "Noise", "Missing values", "Sensitivity to learning_rate", "Notes"),
    ]


def test_a_file_that_is_no_idea_is_refused_before_any_training():
    Path("empty.py").touch()
    ended = script("new_idea", "empty.py")
    assert ended.returncode == 2 and "neither a model nor a loss" in ended.stderr
    assert not Path("results").exists()
