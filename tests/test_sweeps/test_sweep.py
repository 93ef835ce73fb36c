import json
import os
import shlex
import signal
import subprocess
import time
from pathlib import Path
from unittest import mock

import psutil
import pytest
from test_sweeps.small import FRAGILE, RUN, SMALL, command, metrics_of

from distdf.exp.sweeps import workers
from distdf.exp.sweeps.outcome import Outcome, attempt, run_or_read

SWEEP = f"sweep {SMALL} --model {shlex.quote(str(FRAGILE))} --threads 1"


def statuses(manifest):
    return [run["status"] for run in json.loads(Path(manifest).read_text())["runs"]]


def test_a_sweep_goes_on_past_trouble_and_lists_it(capsys):
    Path("b.fate").write_text("raise")
    assert command(f"{SWEEP} --label a,b --learning_rate 0.01,1e9 --manifest out/runs.json") == 1
    output = capsys.readouterr()
    assert statuses("out/runs.json") == ["finished", "diverged", "failed", "diverged"]
    assert "ZeroDivisionError: a bug in the model" in output.err
    assert output.err.endswith("Runs: 1 finished, 2 diverged, 1 failed.\n")
    [(name, metrics)] = metrics_of("out/runs.json").items()
    assert output.out == f"{Path('results', name)} mse:{metrics['mse']}, mae:{metrics['mae']}\n"


def test_a_second_sweep_skips_and_resumes(capsys):
    Path("b.fate").write_text("interrupt")
    sweep = f"{SWEEP} --label a,b --log_path log.txt --manifest runs.json"
    assert command(sweep) == 130
    assert command(sweep) == 0
    progress = capsys.readouterr().err
    assert "finished already: --label a" in progress and "Resuming the model after epoch 1" in progress
    first, second = metrics_of("runs.json").values()
    assert first == second
    assert Path("log.txt").read_text().count("mse:") == 2


def test_damaged_metrics_are_rebuilt_from_the_weights():
    assert command(f"{SWEEP} --label a --manifest runs.json") == 0
    before, [weights] = metrics_of("runs.json"), Path("checkpoints").glob("*/model.safetensors")
    trained = weights.stat().st_mtime_ns
    next(Path("results").glob("*/metrics.json")).write_text("{")
    assert command(f"{SWEEP} --label a --manifest runs.json") == 0
    assert metrics_of("runs.json") == before and weights.stat().st_mtime_ns == trained


def test_workers_give_the_same_metrics_though_one_dies():
    assert command(f"{SWEEP} --label a,b --manifest here.json --results here --checkpoints here") == 0
    Path("b.fate").write_text("die")
    assert command(f"{SWEEP} --label a,b --manifest workers.json --jobs 2") == 0
    assert not Path("b.fate").exists()
    assert metrics_of("workers.json") == metrics_of("here.json")


def test_a_run_that_keeps_killing_its_worker_is_given_up(monkeypatch):
    monkeypatch.setattr(workers, "ATTEMPTS", 1)
    Path("a.fate").write_text("always die")
    [(_, outcome)] = workers.run_in_workers(
        run_or_read, [{"data": "demo", "model": FRAGILE, "label": "a"}], 2
    )
    assert outcome.status == "failed" and "SIGKILL" in outcome.message


def test_only_a_cuda_error_replaces_the_worker():
    def work(flags):
        if error := flags.get("des"):
            raise RuntimeError(error)
        return Outcome(flags, "finished", str(os.getpid()))

    errors = ["", "CUDA error: out of memory", "a bug", "", "CUDA error: device-side assert triggered", ""]
    runs = [{"data": "demo", "des": error} for error in errors]
    outcomes = [outcome for _, outcome in workers.run_in_workers(work, runs, 1)]
    assert [outcome.status == "failed" for outcome in outcomes] == list(map(bool, errors))
    first, second, third = (outcome.message for outcome in outcomes if outcome.status == "finished")
    assert first == second != third and not psutil.pid_exists(int(first))


def test_a_cuda_error_stops_a_sweep_without_workers(capsys):
    Path("a.fate").write_text("CUDA out of memory")
    Path("b.fate").write_text("CUDA error: an illegal memory access was encountered")
    assert command(f"{SWEEP} --label a,b,c") == 2
    reason = capsys.readouterr().err.partition("The sweep stops")[2]
    assert "--label b" in reason and "illegal memory access" in reason and "--jobs 2" in reason
    assert len(list(Path("results").iterdir())) == 2


@pytest.mark.parametrize("broken", [None, RuntimeError("CUDA error: device-side assert triggered")])
def test_the_gpus_memory_is_freed_after_each_run(monkeypatch, broken):
    monkeypatch.setattr("torch.cuda.empty_cache", empty_cache := mock.Mock(side_effect=broken))
    outcome = attempt(mock.Mock(return_value=Outcome({}, "finished", ""), side_effect=broken), {})
    assert empty_cache.call_count == 1 and outcome.broke_cuda == bool(broken)


@pytest.mark.parametrize(("flags", "gpus"), [({}, [0, 1, 2, 3, 0]), ({"devices": "1,3"}, [1, 3, 1, 3, 1])])
def test_workers_take_the_gpus_in_turn(monkeypatch, flags, gpus):
    monkeypatch.setattr(workers, "survey_gpus", lambda: ([0, 1, 2, 3], ()))
    assert [workers._on_gpu({"data": "demo", **flags}, slot)["devices"] for slot in range(5)] == gpus


def test_ctrl_c_ends_the_workers_without_a_traceback():
    fate = Path("a.fate")
    fate.write_text("hang")
    arguments = [*RUN, *shlex.split(f"{SWEEP} --label a --jobs 2")]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, process_group=0) as sweep:
        try:
            while fate.exists() and sweep.poll() is None:
                time.sleep(0.1)
            children = psutil.Process(sweep.pid).children()
            os.killpg(sweep.pid, signal.SIGINT)
            message = sweep.communicate(timeout=120)[1]
        finally:
            sweep.kill()
    assert sweep.returncode == 130
    assert message.startswith("Interrupted.") and message.count("\n") == 1
    _, alive = psutil.wait_procs(children, timeout=1)
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in alive)


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_sigterm_lets_the_workers_save_within_an_epoch(send):
    fate = Path("a.fate")
    fate.write_text("pause")
    arguments = [*RUN, *shlex.split(f"{SWEEP} --label a --jobs 2 --max_steps 9")]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, process_group=0) as sweep:
        try:
            while fate.exists() and sweep.poll() is None:
                time.sleep(0.02)
            send(sweep.pid, signal.SIGTERM)
            message = sweep.communicate(timeout=120)[1]
        finally:
            sweep.kill()
    assert sweep.returncode == 143 and message.count("\n") == 1, message
    assert list(Path("checkpoints").glob("*/*.state.safetensors"))  # no epoch had ended
    assert not [*Path().glob("*/*/.lease"), *Path("results").glob("*/metrics.json")]
