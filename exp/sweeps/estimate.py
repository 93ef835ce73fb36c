"""`--estimate`: a sweep's time and peak memory here, from a few steps of each kind of run."""

import os
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any

from tqdm import tqdm

from distdf._groups import grouped
from distdf.exp.errors import Diverged
from distdf.exp.evaluation.testing import test_stages
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.outcome import say, silenced
from distdf.exp.sweeps.plan import labels_of
from distdf.exp.training.loop import Trainer
from distdf.exp.training.memory import PeakMemory
from distdf.exp.training.runtime import keep_freed_memory
from distdf.exp.training.stage import Record

_COSTLESS_FLAGS = ("seed", "fix_seed", "des", "model_id")
_STEPS, _ENOUGH_SECONDS = (2, 16, 128), 0.5  # more steps are tried until an epoch takes that long
_EVALUATED_BATCHES = 2


def estimate(runs: Sequence[Flags], jobs: int) -> None:
    """Print the cost of `runs`, each from its start and through all its epochs."""
    keep_freed_memory()
    kinds, seconds, memory, workers = grouped(runs, _kind).values(), 0.0, 0.0, min(jobs, len(runs))
    for alike, label in zip(kinds, labels_of([alike[0] for alike in kinds]), strict=True):
        try:
            each, peak = _measure(alike[0])
        except Diverged:
            say(f"Not counted, as it diverges in its first steps: {label}")
            continue
        seconds, memory = seconds + len(alike) * each, max(memory, workers * peak)
        say(f"{len(alike)} × {tqdm.format_interval(each)}, {peak:.2f} GB: {label}")
    total = tqdm.format_interval(seconds / min(workers, os.cpu_count() or 1))
    print(f"{len(runs)} trainings: about {total} if none stops early, and {memory:.2f} GB at the peak.")


def _kind(flags: Flags) -> str:
    return repr([(name, value) for name, value in sorted(flags.items()) if name not in _COSTLESS_FLAGS])


def _measure(flags: Flags) -> tuple[float, float]:
    """A run's seconds and gigabytes."""
    whole = Exp_Long_Term_Forecast(flags)
    plan = Trainer(whole.point, whole.point.rows.windows, whole.runtime)
    steps, epochs, stride = plan.epoch_steps, plan.last_epoch, whole.config.training.eval_stride
    validated, tested = len(whole.point.validation_windows), len(whole.splits.test.every(stride))
    stride *= max(1, validated // (_EVALUATED_BATCHES * whole.point.batch_size))
    has_stages, device = len(whole.stages) > 1, whole.runtime.device
    del whole, plan
    with tempfile.TemporaryDirectory() as folder, silenced(), PeakMemory(device) as memory:
        private: Flags = {"results": folder, "checkpoints": folder, "log_path": None, "rerun": True}
        private |= {"train_epochs": min(epochs, 2), "eval_stride": stride, "is_training": True}
        for few in (max(1, min(own, steps)) for own in _STEPS):
            probe, building = _timed(Exp_Long_Term_Forecast, flags | private | {"max_steps": few})
            probe.stages[1:] = []
            history: list[Record] = []
            training = _timed(probe.train, history.append)[1]
            if few >= steps or history[-1]["seconds"] >= _ENOUGH_SECONDS:
                break
        validation = _timed(probe.vali)[1]
        probe.test()  # the first one imports what it needs
        whole_test, test_pass = _timed(probe.test)[1], _timed(test_stages, probe.context)[1]
        step = max(0, history[-1]["seconds"] - validation) / few if steps else 0
        once = building + max(0, training - len(history) * (few * step + validation))
        epoch = steps * step + validation * validated / len(probe.point.validation_windows)
        test = max(0, whole_test - test_pass) + test_pass * tested / len(probe.splits.test.every(stride))
    if has_stages or "rehearsal_seconds" in history[0]:
        say("Note: the objective's warm-up or the stage of --probabilistic comes on top of the next line.")
    return once + max(epochs, 1) * epoch + test, memory.bytes / 1e9


def _timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return call(*arguments), time.perf_counter() - started
