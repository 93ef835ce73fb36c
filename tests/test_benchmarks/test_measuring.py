"""The instruments: the runner, the process meter, the step clock, and the verdicts."""

import pandas as pd
import pytest
import torch

import distdf
from benchmarks import __main__ as runner
from benchmarks import peers, whole_run
from benchmarks.common.markdown import verdict
from benchmarks.common.processes import Measurement, measure_python


def test_runner_finds_benchmarks_and_not_their_helpers():
    names = runner.find_benchmarks().keys()
    assert names >= {"peers", "whole_run", "loss_overhead", "precision", "scaling"}
    assert not names & {"timing", "processes", "markdown", "stand_ins", "__main__"}


def test_runner_refuses_an_unknown_name(capsys):
    with pytest.raises(SystemExit, match="2"):
        runner.main(["peer"])
    assert "peers" in capsys.readouterr().err


def test_runner_carries_on_after_a_failure_and_names_it(monkeypatch, capsys):
    commands = []
    monkeypatch.setattr(
        runner.subprocess, "call", lambda words, cwd: commands.append(words[2:]) or len(commands) == 1
    )
    assert runner.main(["peers", "scaling", "--quick"]) == 1
    assert commands == [["benchmarks.peers", "--quick"], ["benchmarks.scaling", "--quick"]]
    assert capsys.readouterr().err == "Did not finish: peers.\n"


def test_peak_memory_is_the_commands_own():
    idle = measure_python("-c", "pass")
    busy = measure_python("-c", "block = b'x' * 100_000_000; print('mse:0.25, mae:0.5')")
    assert idle.megabytes < 50  # this process, with PyTorch loaded, is several times that
    assert busy.megabytes - idle.megabytes == pytest.approx(100, abs=10)
    assert busy.mse == 0.25


def test_commands_run_in_the_checkout():
    assert measure_python("run.py", "--version").last_line.endswith(distdf.__version__)


def test_a_failed_process_gives_no_figure():
    with pytest.raises(SystemExit, match="no such file"):
        measure_python("-c", "raise SystemExit('no such file')")


def test_step_clock_leaves_out_warm_up_and_validation(monkeypatch):
    times = iter([0, 50, 52, 54])
    monkeypatch.setattr(peers, "time", type("Clock", (), {"perf_counter": lambda: next(times)}))
    clock, model = peers.StepClock(steps=2), torch.nn.Linear(3, 1)
    clock.watch(model)
    for is_training in (True, True, False, True):
        model.train(is_training)(torch.zeros(3))
    with pytest.raises(RuntimeError, match="3 steps instead of 4"):
        clock.throughput()
    model(torch.zeros(3))
    assert clock.throughput() == (peers.BATCH_SIZE / 2, 4)


def test_our_side_of_the_peer_benchmark_trains():
    frame = pd.DataFrame(torch.randn(14_400, 7).numpy(), columns=list("abcdefg"))
    assert peers.train_ours("DLinear", frame, steps=2).parameters == 18_624


@pytest.mark.parametrize(("native", "cell"), [(True, "4.00× | 3×: met"), (False, "3×: not measured")])
def test_amp_is_timed_only_where_it_is_bfloat16(native, cell, monkeypatch, capsys, tmp_path):
    def ours(flags):
        assert native or "use_amp" not in flags
        return Measurement(3 if flags.get("use_amp") else 10, 1, "mse:1")

    monkeypatch.setattr(whole_run, "has_native_bfloat16", lambda device: native)
    monkeypatch.setattr(whole_run, "download", lambda name: tmp_path)
    monkeypatch.setattr(whole_run, "measure_python", lambda *words: Measurement(12, 1, "mse:1"))
    monkeypatch.setattr(whole_run, "measure_run", ours)
    whole_run.compare("Fredformer", rounds=1, quick=False)
    float32, amp = capsys.readouterr().out.splitlines()
    assert "1.20× | 1.5×: MISSED" in float32
    assert cell in amp


def test_a_quick_run_judges_nothing():
    assert verdict("3×", True, quick=True) == "3×: not judged"
