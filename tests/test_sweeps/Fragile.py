"""A linear model that comes to harm in its second epoch, if a file in the current folder says so."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from torch import nn

from models import Forecaster


@dataclass(frozen=True)
class Options:
    label: str = "sound"


class Model(Forecaster):
    def __init__(self, options, shape):
        super().__init__(options, shape)
        self.linear = nn.Linear(shape.seq_len, shape.pred_len)
        self.unused = nn.Linear(1, 1)
        self.steps = 0

    def forward(self, history, context):
        self.steps += self.training
        fate = Path(f"{self.options.label}.fate")
        if self.training and fate.exists():
            self._meet(fate, fate.read_text())
        return self.linear(history.mT).mT

    def _meet(self, file, fate):
        if fate == "always die":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.steps < 3:
            return
        file.unlink()
        if fate == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if fate == "pause":
            time.sleep(2)
            return
        if fate.startswith("CUDA"):
            raise RuntimeError(fate)
        if fate == "hang":
            time.sleep(600)
        raise KeyboardInterrupt if fate == "interrupt" else ZeroDivisionError("a bug in the model")
