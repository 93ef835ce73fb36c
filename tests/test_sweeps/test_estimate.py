import re
import time
from pathlib import Path

import pytest
from test_sweeps.small import command

from distdf.exp.training.loop import Trainer
from distdf.exp.training.point_stage import PointStage


def test_the_estimate_counts_every_step_and_validation_and_writes_nothing(monkeypatch, capsys):
    """On a clock that only steps and validations move: 0.1 s a step, and 1 s a validation window."""
    now, step, validate = [0.0], Trainer._step, PointStage.validate

    def spend(seconds):
        now[0] += seconds

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(Trainer, "_step", lambda *arguments: spend(0.1) or step(*arguments))
    monkeypatch.setattr(
        PointStage, "validate", lambda own: spend(len(own.validation_windows)) or validate(own)
    )
    sweep = "sweep --data demo --seq_len 16 --pred_len 4 --train_epochs 3 --max_steps 40 --seed 1,2"
    assert command(f"{sweep} --estimate") == 0 and not list(Path().iterdir())
    clock, memory = re.fullmatch(
        r"2 trainings: about (\S+) .* (\S+) GB .*\n", capsys.readouterr().out
    ).groups()
    started = now[0]
    assert command(sweep) == 0
    seconds = sum(int(part) * 60**place for place, part in enumerate(reversed(clock.split(":"))))
    assert seconds == pytest.approx(now[0] - started, abs=1) and float(memory) > 0.1
