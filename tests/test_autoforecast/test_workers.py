"""Sharing out the series, and keeping the time limit."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from test_exp.test_own_files import shops
from test_sweeps.small import ROOT, loopback_only

from distdf.exp import UsageError, forecast
from distdf.exp.autoforecast import tasks, workers
from distdf.exp.autoforecast.candidates import CANDIDATES, TargetSeries
from distdf.exp.autoforecast.scheduler import Round
from distdf.exp.cli import run_command


def test_two_processes_give_the_numbers_of_one(quick, monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_ALONE", -1)
    assert {pid for _, pid in workers.Workers(2).map(os.getpid, [(0, ())] * 4)} - {os.getpid()}
    frame = shops(np.arange(1, 71), days=50)
    one, two = (forecast(frame, 7, 80, id_col="shop", jobs=jobs, rerun=True, quiet=True) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_cluster_gives_the_same_file():
    pytest.importorskip("ray")
    program = [*loopback_only(), sys.executable, ROOT / "tests/test_sweeps/ray_program.py"]
    shops([5, 50], days=40).to_csv("sales.csv", index=False)
    line = [
        "forecast",
        "--data_path",
        "sales.csv",
        "--id_col",
        "shop",
        "--level",
        "80",
        "--rerun",
        "1",
        "--out",
    ]
    assert run_command([*line, "here.csv"]) == 0
    subprocess.run([*program, *line, "cluster.csv"], env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
    assert Path("cluster.csv").read_text() == Path("here.csv").read_text()


@pytest.mark.parametrize(("device", "visible"), [("cpu", 0), ("cpu", 1), ("meta", 0)])
def test_beside_an_accelerator_only_the_network_is_fitted_in_the_parent(device, visible, monkeypatch):
    sent = set()

    class Pool(workers.Workers):
        def map(self, function, given):
            for key, (candidate, panel) in given:
                sent.add((candidate.name, candidate.runtime.device.type))
                yield key, function(candidate, panel)

    monkeypatch.setattr(getattr(torch, "accelerator", torch.cuda), "device_count", lambda: visible)
    monkeypatch.setattr(tasks, "fit", lambda candidate, panel: (candidate, 1.0))
    candidates = [CANDIDATES[name](7, [7], device=device) for name in ("Ridge", "PhaseMLP", "Trees")]
    round_ = Round(candidates, [7], Pool(2), float("inf"))
    round_.fit(lambda shift: [])
    names = ["Ridge", "Trees"] if visible or device != "cpu" else ["Ridge", "PhaseMLP", "Trees"]
    assert sent == {(name, "cpu") for name in names}
    assert round_.fitting_seconds == {"Ridge": 2, "PhaseMLP": 2, "Trees": 2}
    assert round_.fits["PhaseMLP"][0].runtime.device.type == device


def test_a_pretrained_model_takes_far_more_series_a_call_on_an_accelerator():
    panel = [TargetSeries(np.ones(3000), *np.empty((2, 3028, 0)), 3000, 7)]
    on_cpu, on_device = (CANDIDATES["Chronos2"](28, [7], device=name) for name in ("cpu", "meta"))
    assert on_device.block_for(panel) >= 16 * on_cpu.block_for(panel)
    assert Round([on_device], [28], workers.Workers(2), float("inf")).workers.count == 1


def test_a_worker_that_dies_is_told(monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_ALONE", -1)
    with pytest.raises(UsageError, match="lower --jobs"):
        list(workers.Workers(2).map(eval, [(0, ("0",)), (1, ("__import__('os')._exit(1)",))]))


def test_a_costly_candidate_leaves_early_and_starves_no_cheap_one(quick, monkeypatch):
    """On a clock that only Theta moves: a second for each forecast, of which there are 800."""
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr(CANDIDATES["Theta"], "extend", lambda *arguments: clock.__setitem__(0, clock[0] + 1))
    for name in ("ETS", "STL+ETS"):
        del quick[name]
    table = forecast(shops([5] * 200, days=40), 7, id_col="shop", jobs=1, time_limit=600, quiet=True)
    metrics = json.loads(Path(table.attrs["run"], "metrics.json").read_text())
    assert metrics["notes"] == ["Dropped to keep to --time_limit 600: Theta."] and clock[0] <= 3 * 32 * 4
    assert "Ridge" in [row["name"] for row in metrics["leaderboard"]]
