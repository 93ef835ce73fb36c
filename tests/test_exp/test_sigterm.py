"""A job that a scheduler ends within an epoch advances, and ends with the digits of an unbroken one."""

import itertools
import os
import signal
import sys

import pytest

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.training import loop
from distdf.exp.training.point_stage import PointStage

pytestmark = [
    pytest.mark.usefixtures("sales", "no_plots"),
    pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot catch SIGTERM"),
]
SMALL = "--data_path sales.csv --seq_len 24 --pred_len 12 --train_epochs 2 --max_steps 4 --eval_stride 5"


def signal_at(monkeypatch, method, every):
    right, calls = getattr(PointStage, method), itertools.count(1)

    def signalling(*arguments):
        if next(calls) % every == 0:
            os.kill(os.getpid(), signal.SIGTERM)
        return right(*arguments)

    monkeypatch.setattr(PointStage, method, signalling)


def losses_in(folder):
    (history,) = folder.glob("*/history.csv")
    return [line.rsplit(",", 1)[0] for line in history.read_text().splitlines()]


@pytest.mark.parametrize(
    "flags",
    [
        "--model PatchTST --d_model 16 --d_ff 16 --dropout 0.3 --loss DistDF --lradj TST --ema_decay 0.9",
        "--model PhaseMLP --loss Time-o1",
        "--model Informer --d_model 16 --d_ff 16",  # it draws numbers in validation too
        "--model Ridge --loss Quantile",
    ],
)
@pytest.mark.parametrize("steps_a_job", [1, 3])
def test_short_jobs_add_up_to_the_unbroken_run(command, monkeypatch, tmp_path, flags, steps_a_job):
    _, unbroken, _ = command(f"{SMALL} {flags} --results whole --checkpoints whole")
    signal_at(monkeypatch, "loss", steps_a_job)
    for _ in range(8 // steps_a_job):
        status, _, said = command(f"{SMALL} {flags}")
        assert status == 143 and "the same command carries on" in said
    assert command(f"{SMALL} {flags}")[:2] == (0, unbroken)
    assert losses_in(tmp_path / "results") == losses_in(tmp_path / "whole")


def test_a_signal_in_validation_keeps_the_steps_of_a_long_epoch(command, monkeypatch):
    _, unbroken, _ = command(f"{SMALL} --results whole --checkpoints whole")
    with monkeypatch.context() as patch:
        patch.setattr(loop, "_SECONDS_UNSAVED_IN_VALIDATION", 0)
        signal_at(patch, "validate", 1)
        assert command(SMALL)[0] == 143
    status, out, said = command(SMALL)
    assert (status, out) == (0, unbroken) and "after epoch 0 and 4 steps" in said


def test_a_programs_own_handler_is_called_and_kept(small, monkeypatch):
    unbroken, calls = Exp_Long_Term_Forecast(small, max_steps=4, des="whole").run(), []

    def own(*_):
        calls.append(True)

    earlier = signal.signal(signal.SIGTERM, own)
    try:
        signal_at(monkeypatch, "loss", 3)
        assert Exp_Long_Term_Forecast(small, max_steps=4).run()["mse"] == unbroken["mse"]
        assert len(calls) == 2 and signal.getsignal(signal.SIGTERM) is own
    finally:
        signal.signal(signal.SIGTERM, earlier)
