"""Float16 with a scaled loss, as on a T4 or a V100, on the CPU."""

import dataclasses
import json
import os
import signal

import pytest
import torch

from distdf._devices import CUDA, forced
from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.store.storage import read_tensors
from distdf.exp.training.optimiser import LossScaler
from distdf.exp.training.runtime import Runtime


@pytest.fixture
def precision(monkeypatch):
    """What every run is given, in place of the CPU's own choice."""
    fields, choose = {"float16": True}, Runtime.choose
    monkeypatch.setattr(Runtime, "choose", lambda *options: dataclasses.replace(choose(*options), **fields))
    return fields


@pytest.fixture
def flags(small, precision, monkeypatch):
    """The loss is so large that the first steps overflow, and the scale grows so fast that later ones do."""
    monkeypatch.setattr(LossScaler, "STEPS_BEFORE_DOUBLING", 3)
    model = {"model": "TQNet", "d_model": 16, "loss": "DistDF", "loss_scale": 100, "learning_rate": 0.003}
    with forced(CUDA):
        yield small | model | {"max_steps": 10, "train_epochs": 4, "threads": 1}


def numbers(metrics):
    return metrics | {"training_seconds": None}


def stop_after_second_epoch(record):
    if record["epoch"] == 2:
        raise KeyboardInterrupt


def test_the_scaler_does_what_pytorchs_does(monkeypatch):
    monkeypatch.setattr(LossScaler, "STEPS_BEFORE_DOUBLING", 3)
    weights = [torch.ones(3, requires_grad=True) for _ in range(2)]
    ours, theirs = LossScaler(weights[:1], enabled=True), torch.amp.GradScaler("cpu", growth_interval=3)
    optimisers, taken = [torch.optim.SGD([weight], lr=0.01) for weight in weights], []
    for _ in range(14):
        losses = [(3 * weight.half()).float().square().sum() for weight in weights]
        taken.append(ours.backward(losses[0]))
        optimisers[0].step()
        theirs.scale(losses[1]).backward()
        theirs.step(optimisers[1])
        theirs.update()
        assert torch.equal(*weights) and ours.scale.item() == theirs.get_scale()
        weights[0].grad = weights[1].grad = None
    assert 3 < sum(taken) < 14


def test_the_scaler_takes_complex_weights():
    weight = torch.ones(2, dtype=torch.complex64, requires_grad=True)
    assert LossScaler([weight], enabled=True).backward((3 * weight).real.sum())
    assert weight.grad.tolist() == [3, 3]


def test_it_learns_about_as_float32_does(flags, precision):
    experiment = Exp_Long_Term_Forecast(flags)
    untrained, halved = experiment.vali(), experiment.run()
    precision["float16"] = False
    full = Exp_Long_Term_Forecast(flags, des="full").run()
    assert halved["val_mse"] < untrained / 2 and halved["val_mse"] != full["val_mse"]
    assert halved["val_mse"] < 2 * full["val_mse"]
    stored = json.loads((experiment.folder.results / "config.json").read_text())
    assert stored["ran_on"]["precision"] == "float16"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_killed_and_resumed_it_ends_with_the_same_metrics(flags):
    undisturbed = Exp_Long_Term_Forecast(flags, results="other", checkpoints="other").run()
    if (child := os.fork()) == 0:
        try:
            Exp_Long_Term_Forecast(flags).train(lambda one: one["epoch"] == 2 and signal.raise_signal(9))
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    experiment = Exp_Long_Term_Forecast(flags)
    assert read_tensors(experiment.folder.state("model"))[0]["optimiser/loss_scale"] < LossScaler.FIRST_SCALE
    assert numbers(experiment.run()) == numbers(undisturbed)


@pytest.mark.parametrize("began_in_float16", [False, True])
def test_a_run_may_resume_in_the_other_precision(flags, precision, began_in_float16):
    precision["float16"] = began_in_float16
    with pytest.raises(KeyboardInterrupt):
        Exp_Long_Term_Forecast(flags).train(stop_after_second_epoch)
    precision["float16"], epochs = not began_in_float16, []
    Exp_Long_Term_Forecast(flags).train(epochs.append)
    assert [record["epoch"] for record in epochs] == [3, 4]


def test_a_method_never_sees_an_overflow(flags, precision):
    rough = Exp_Long_Term_Forecast(flags, method="SAM", dropout=0, train_epochs=1).run()
    precision["float16"] = False
    exact = Exp_Long_Term_Forecast(flags, method="SAM", dropout=0, train_epochs=1, rerun=True).run()
    assert rough["mse"] != exact["mse"] == pytest.approx(rough["mse"], rel=0.01)
