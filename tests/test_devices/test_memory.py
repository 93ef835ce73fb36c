"""What a finished run leaves behind, and what running out of memory says."""

import gc
import os
import subprocess
import sys
import weakref
from pathlib import Path

import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.cli import run_command
from distdf.exp.settings.flags import spell_flags
from distdf.exp.sweeps.outcome import Outcome, attempt
from distdf.exp.training.forward import ForwardStep

FREED = """
import gc, weakref
from distdf.exp import Exp_Long_Term_Forecast
gc.disable()
for extra in {}, {"model": "TQNet", "loss": "Time-o1", "rollout_step": 4, "ema_decay": 0.9}:
    experiment = Exp_Long_Term_Forecast(%r | extra)
    experiment.run()
    parts = [experiment, experiment.objective, experiment.splits.train, *experiment.model.parameters()]
    parts = [weakref.ref(part) for part in parts]
    del experiment
    assert not [part for part in parts if part() is not None]
"""


def test_a_finished_experiment_is_freed_without_a_collection(small):
    """In a new process: the first run also imports, and an import can leave cycles that hold its callers."""
    root = str(Path(__file__).parents[2])
    subprocess.run([sys.executable, "-c", FREED % small], env=os.environ | {"PYTHONPATH": root}, check=True)


def test_a_sweep_frees_the_cycles_that_a_run_leaves():
    left = []

    def work(flags):
        figure = torch.nn.Module()
        figure.cycle = [figure]
        left.append(weakref.ref(figure))
        gc.collect(1)  # by which it grows too old for the frequent collections
        return Outcome(flags, "finished", "")

    attempt(work, {})
    assert left[0]() is None and not gc.get_freeze_count()


def test_every_run_of_a_sweep_is_compiled(small, monkeypatch):
    graphs, compile_with = [], torch.compile

    def counting(graph, inputs):
        graphs.append(None)
        return graph

    monkeypatch.setattr(
        torch, "compile", lambda step, **options: compile_with(step, backend=counting, **options)
    )
    monkeypatch.setattr("torch._dynamo.config.cache_size_limit", 2)
    for runs, horizon in enumerate([4, 5, 6], 1):
        Exp_Long_Term_Forecast(small, pred_len=horizon, train_epochs=1, compile=True).train()
        assert len(graphs) == runs


def limit_memory(monkeypatch, windows, error=None):
    forward = ForwardStep.__call__

    def limited(step, history, context):
        if len(history) > windows:
            raise error or torch.cuda.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
        return forward(step, history, context)

    monkeypatch.setattr(ForwardStep, "__call__", limited)


@pytest.mark.parametrize(
    ("room", "flags", "advice"),
    [
        (200, {"batch_size": 400}, {"batch_size": 200}),
        (130, {"batch_size": 32, "eval_stride": 1}, {"batch_size": 16}),  # in validation
        (256, {"test_batch_size": 300, "eval_stride": 1}, {"test_batch_size": 150}),
    ],
)
def test_out_of_memory_names_a_batch_size_that_fits(small, monkeypatch, capsys, room, flags, advice):
    limit_memory(monkeypatch, room)
    assert run_command(spell_flags(small | flags | {"quiet": True})) == 2
    words = " ".join(spell_flags(advice))
    first = "try --recompute 1, which keeps the batch whole. Failing that, " if room == 200 else ""
    assert capsys.readouterr().err == f"error: Out of memory. To need less memory, {first}try {words}.\n"
    assert run_command(spell_flags(small | flags | advice)) == 0


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("MPS backend out of memory (MPS allocated: 17.93 GB)"),
        RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 8 bytes."),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
    ],
)
def test_a_sweep_goes_on(small, monkeypatch, capsys, error):
    limit_memory(monkeypatch, 40, error)
    assert run_command(["sweep", *spell_flags(small), "--batch_size", "64,4"]) == 1
    out, err = capsys.readouterr()
    assert out.count("mse:") == 1 and "try --batch_size 32" in err and "1 failed, 1 finished" in err


def test_a_program_still_catches_pytorchs_error(small, monkeypatch):
    limit_memory(monkeypatch, 0)
    with pytest.raises(torch.cuda.OutOfMemoryError) as failure:
        Exp_Long_Term_Forecast(small, batch_size=1).run()
    assert "narrow the model" in failure.value.__notes__[0]
