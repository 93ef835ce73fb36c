"""Whole commands on a second device, which refuses what CUDA does, give the CPU's numbers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
COMMANDS = ["quick start", "sweep", "tune", "many series", "method", "recomputed"]
COMMANDS += ["evaluate", "evaluate with noise", "predict", "forecast", "diagnose"]


def printed_by(module, folder):
    """The device cannot be unregistered, so it lives in a process of its own."""
    pytest.importorskip("torch", minversion="2.13")
    pytest.importorskip("optuna")
    if not hasattr(os, "fork"):
        pytest.skip("needs fork and signals")
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    ended = subprocess.run(
        [sys.executable, "-m", f"test_devices.{module}"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": path, "CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    results = printed_by("on_second_device", tmp_path_factory.mktemp("second_device"))

    def result(name):
        if isinstance(results[name], dict) and "error" in results[name]:
            pytest.fail(results[name]["error"], pytrace=False)
        return results[name]

    return result


def test_the_stand_in_refuses_what_cuda_does(found):
    assert found("allowed") == []


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_gives_the_numbers_of_the_cpu(found, name):
    result = found(name)
    assert result["operations"] and result["cpu"]
    assert result["auto"] == pytest.approx(result["cpu"], rel=1e-3)


def test_its_runs_are_reported_and_sampled(found):
    assert "DistDF" in found("report")
    assert 0 < float(found("sampled").split(",")[0].removeprefix("mse:")) < 5


def test_a_run_resumes_on_the_other_device(found):
    on_cpu, *moved = found("resumed")
    assert moved == [pytest.approx(on_cpu, rel=1e-3)] * 2


def test_more_batches_do_not_wait_more_for_the_device(found):
    for in_one_batch, in_many in found("waits"):
        assert in_many == in_one_batch


def test_check_notices_a_tensor_that_stays_on_the_host(found):
    sound, broken = found("check")
    assert "checks passed" in sound
    assert "FAILED  PatchTST with DistDF" in broken and "mixes devices" in broken


def test_a_replayed_training_equals_an_ordinary_one_and_a_frozen_number_is_caught(tmp_path):
    results = printed_by("on_graphs", tmp_path)
    for name in ("frozen", "frozen late"):
        assert "differs from the ordinary one" in results.pop(name)["error"]
    assert "cannot be recorded" in results.pop("waiting")["error"]
    assert {name: own for name, own in results.items() if "error" in own} == {}
    ordinary = {name for name, own in results.items() if not own["graphed"]}
    waiting = {"TimesNet", "PSLoss", "Soft-DTW", "DILATE", "bures", "emd", "exact"}
    assert ordinary == waiting | {"Naive", "SeasonalNaive", "Ridge", "too large"}
    for name in results.keys() - ordinary:
        assert results[name]["graphed"] == pytest.approx(results[name]["plain"], rel=1e-6), name
    without, replayed = results["launches of iTransformer"]["launches"]
    assert replayed < without / 2
