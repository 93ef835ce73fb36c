"""An objective that learns from the model before training: QDF, and a user's own."""

import copy
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from safetensors.torch import load_file
from test_exp.conftest import in_scratch_folder, no_plots, sales  # noqa: F401
from test_exp.test_stages import PRETRAINED
from test_sweeps.small import ROOT, loopback_only

from distdf.exp import Exp_Long_Term_Forecast, load_run
from distdf.exp.settings.request import Request
from distdf.exp.training import rehearsal
from distdf.losses import LossError, Rehearsal, build_loss
from distdf.losses.qdf import QDF

pytestmark = pytest.mark.usefixtures("no_plots", "sales")
SMALL = {"data_path": "sales.csv", "seq_len": 16, "pred_len": 8, "train_epochs": 2, "max_steps": 3}
SMALL |= {"quiet": True, "device": "cpu"}
QUICK = SMALL | {"loss": "QDF", "warmup_steps": 3, "num_tasks": 2, "auxi_batch_size": 40}
TQNET = {"model": "TQNet", "d_model": 16}
OWN_MODEL = """
from dataclasses import dataclass
import torch
from models import Forecaster

class Once(torch.autograd.Function):
    forward = staticmethod(lambda context, values: values.clone())
    backward = staticmethod(torch.autograd.function.once_differentiable(lambda context, outer: outer.clone()))

@dataclass(frozen=True)
class Options:
    once: bool = False

class Model(Forecaster):
    def __init__(self, options, shape):
        super().__init__(options, shape)
        self.norm = torch.nn.BatchNorm1d(shape.channels)
        self.recurrent = torch.nn.GRU(shape.seq_len, shape.pred_len, batch_first=True)
        self.layer = torch.nn.TransformerEncoderLayer(shape.pred_len, 2, 8, 0.0, batch_first=True)
        self.tied, self.unused = self.layer, torch.nn.Linear(2, 2)
        self.gain = torch.nn.Parameter(torch.ones(shape.pred_len // 2 + 1, dtype=torch.complex64))

    def forward(self, history, context):
        rows = self.tied(self.layer(self.recurrent(self.norm(history.mT))[0]))
        rows = torch.fft.irfft(torch.fft.rfft(rows) * self.gain)
        return (Once.apply(rows) if self.options.once else rows).mT
"""
OWN_LOSS = """
import torch
from losses import Objective

class Weighted(Objective):
    def __init__(self, options=None):
        super().__init__(options)
        self.register_buffer("spread", torch.ones(()))

    def learn_from_model(self, rehearsal):
        forecast, self.labels, self.histories = rehearsal.run(torch.arange(rehearsal.windows))
        self.spread = (forecast - self.labels).detach().square().mean((0, 2))[:, None]

    def term(self, forecast, label, history):
        return ((forecast - label).square() / self.spread).mean()
"""


def matrix(flags, **more):
    experiment = Exp_Long_Term_Forecast(flags | more).train()
    assert torch.equal(
        experiment.objective.basis, load_file(experiment.folder.weights("model"))["loss.basis"]
    )
    return experiment.objective.basis


def has_moved(basis):
    return basis.isfinite().all() and (basis - torch.eye(len(basis))).abs().max() > 0.01


@pytest.fixture
def own_model():
    Path("Own.py").write_text(OWN_MODEL)
    return QUICK | {"model": "Own.py", "learning_rate": 0.01}


@pytest.mark.parametrize(
    "flags",
    [
        {"features": "MS", "target": "revenue"},
        {"rollout_step": 3},
        {"rollout_step": 3, "first_order": 0},
        {"model": "PhaseMLP", "seq_len": 48},
        {"model": "SparseVQ", "d_model": 16},
        {"percent": 20},
    ],
    ids=str,
)
def test_qdf_learns_with(flags):
    assert has_moved(matrix(QUICK, **flags))


def test_mixed_precision_does_not_reach_the_matrix():
    assert torch.equal(matrix(QUICK | TQNET, force_amp=True), matrix(QUICK | TQNET))


@pytest.mark.parametrize("first_order", [1, 0])
def test_training_starts_from_the_initial_model(own_model, first_order):
    """With all the weight on MSE but a trace, the run must then be DF's."""
    learnt = Exp_Long_Term_Forecast(own_model, gamma=1e-30, first_order=first_order).train()
    plain = Exp_Long_Term_Forecast(SMALL, model="Own.py", learning_rate=0.01).train()
    assert has_moved(learnt.objective.basis)
    torch.testing.assert_close(learnt.model.state_dict(), plain.model.state_dict(), rtol=0, atol=0)


def test_a_model_without_second_derivatives_is_refused(own_model):
    assert has_moved(matrix(own_model, once=True))
    with pytest.raises(LossError, match="needs second derivatives.*--first_order 1"):
        matrix(own_model, once=True, first_order=0)


def test_only_the_trainable_part_of_a_pretrained_model_is_adapted(monkeypatch):
    Path("Known.py").write_text(PRETRAINED)
    Path("commit").write_text("a")
    seen, learn = [], QDF.learn_from_model
    monkeypatch.setattr(QDF, "learn_from_model", lambda loss, given: (seen.append(given), learn(loss, given)))
    zero_shot = Exp_Long_Term_Forecast(QUICK, model="Known.py").run()
    assert zero_shot["epochs"] == 0 and not seen
    assert has_moved(matrix(QUICK, model="Known.py", finetune=True))
    assert {name: weight.item() for name, weight in seen[0].weights.items()} == {"gain": pytest.approx(0.8)}


@pytest.mark.parametrize("flags", [{"model": "Ridge"}, {"model": "Naive"}, {"train_epochs": 0}, {"gamma": 0}])
def test_nothing_is_learnt_that_no_step_would_use(flags, monkeypatch):
    monkeypatch.setattr(QDF, "learn_from_model", lambda loss, given: pytest.fail("it was called"))
    assert Exp_Long_Term_Forecast(QUICK | flags).run()["status"] == "finished"


@pytest.mark.parametrize("killed_in", ["the third step", "the first epoch", "the second epoch"])
def test_a_killed_run_carries_on_to_the_same_digits(killed_in, monkeypatch):
    whole = Exp_Long_Term_Forecast(QUICK | TQNET, results="whole", checkpoints="whole").run()
    monkeypatch.setattr(rehearsal, "_SECONDS_BETWEEN_SAVES", 0)
    steps, query_term, term = [], QDF._query_term, QDF.term

    def counted(loss, parameter, given, task, step):
        steps.append(step)
        if killed_in == "the third step" and len(steps) == 5:
            raise KeyboardInterrupt
        return query_term(loss, parameter, given, task, step)

    calls = iter(range(1, 99))

    def killing(*arguments):
        if next(calls) == {"the first epoch": 2, "the second epoch": 5}.get(killed_in):
            raise KeyboardInterrupt
        return term(*arguments)

    monkeypatch.setattr(QDF, "_query_term", counted)
    monkeypatch.setattr(QDF, "term", killing)
    with pytest.raises(KeyboardInterrupt):
        Exp_Long_Term_Forecast(QUICK | TQNET).run()
    resumed = Exp_Long_Term_Forecast(QUICK | TQNET)
    assert resumed.run()["mse"] == whole["mse"]
    assert len(steps) == 6 + (killed_in == "the third step")
    assert load_run(resumed.folder.results).model is not None

    steps.clear()
    killed_in = ""
    assert Exp_Long_Term_Forecast(QUICK | TQNET, rerun=True).run()["mse"] == whole["mse"] and len(steps) == 6


def test_the_hook_gets_the_training_windows_and_no_others():
    Path("weighted.py").write_text(OWN_LOSS)
    experiment = Exp_Long_Term_Forecast(SMALL, loss="weighted.py", features="MS", target="revenue").train()
    (batch,) = experiment.splits.train.batches(len(experiment.splits.train))
    assert torch.equal(experiment.objective.labels, batch.label)
    fresh = Exp_Long_Term_Forecast(experiment.given)
    fresh.test()
    assert fresh.objective.spread.shape == (8, 1) and torch.equal(
        fresh.objective.spread, experiment.objective.spread
    )
    assert experiment.objective.histories.shape == (len(batch.label), 16, 1)


def test_the_windows_of_several_series_come_in_time_order():
    Path("weighted.py").write_text(OWN_LOSS)
    days = pd.date_range("2024-01-01", periods=200)
    frame = pd.concat(pd.DataFrame({"date": days, "shop": shop, "sold": range(200)}) for shop in "ab")
    frame.to_csv("shops.csv", index=False)
    flags = {"data_path": "shops.csv", "id_col": "shop", "loss": "weighted.py", "features": "S"}
    firsts = Exp_Long_Term_Forecast(SMALL | flags).train().objective.labels[:, 0, 0]
    assert torch.equal(firsts[::2], firsts[1::2]) and (firsts[::2].diff() > 0).all()


def test_two_processes_learn_the_matrix_of_one():
    flags = QUICK | TQNET
    Path("program.py").write_text(
        "import os, torch\nfrom distdf.exp import Exp_Long_Term_Forecast\n"
        "import distdf.exp.store.plots as plots\nplots.plot_training = lambda *_: None\n"
        f"torch.save(Exp_Long_Term_Forecast({flags!r}).train().objective.basis, os.environ['RANK'])"
    )
    launcher = ["--nproc-per-node=2", "--master-addr=127.0.0.1", "--local-addr=127.0.0.1"]
    variables = {"GLOO_SOCKET_IFNAME": "lo", "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    arguments = [*loopback_only(), sys.executable, "-m", "torch.distributed.run", *launcher, "program.py"]
    subprocess.run(arguments, env=os.environ | variables, check=True, timeout=600)
    first, second = (torch.load(rank, weights_only=True) for rank in "01")
    assert torch.equal(first, second)
    torch.testing.assert_close(first, matrix(flags))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"num_tasks": 400}, "2 training windows for each of --num_tasks 400"),
        ({"inner_lr": 1e30}, "diverged at step 1 of 3"),
    ],
)
def test_what_cannot_work_names_the_flag(flags, words):
    with pytest.raises(LossError, match=words):
        matrix(QUICK, **flags)


@pytest.mark.parametrize("overlap", [0, 0.15, 0.9])
def test_every_stretch_has_earlier_and_later_windows_or_is_refused(overlap):
    for count in range(1, 7):
        loss = build_loss("QDF", num_tasks=count, overlap_ratio=overlap, auxi_batch_size=3)
        for windows in range(1, 30):
            try:
                tasks = [[torch.cat(part) for part in task] for task in loss._tasks(windows)]
            except LossError:
                assert windows < 3 * count
                continue
            assert len(tasks) == count and all(early.max() < late.min() for early, late in tasks)


def test_a_rehearsal_changes_no_tensor_of_the_model():
    twice, tied = torch.nn.Linear(3, 3), torch.nn.Linear(3, 3, bias=False)
    tied.weight = twice.weight
    model, rows = torch.nn.Sequential(torch.nn.BatchNorm1d(3), twice, twice, tied), torch.randn(9, 3)
    before = copy.deepcopy(model.state_dict())
    tried = Rehearsal(model, lambda chosen: (model(rows[chosen]), rows[chosen], None), len(rows), 0.1)
    tried.run(torch.arange(9))[0].square().sum().backward()
    assert not tried.run(torch.arange(9), {"1.weight": torch.zeros(3, 3)})[0].any()
    with pytest.raises(LossError, match="no weight 'weight'"):
        tried.run(torch.arange(9), {"weight": torch.zeros(3, 3)})
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)
    assert all(weight.grad is None for weight in model.parameters()) and tried.weights["1.weight"].grad.any()


def test_short_commands_take_the_published_settings():
    qdf = Request({"model": "TQNet", "data": "ETTh1", "loss": "QDF", "pred_len": 336}).draft
    assert (qdf.training.learning_rate, qdf.training.batch_size, qdf.training.lradj) == (0.002, 32, "halve")
    assert (qdf.loss.meta_lr, qdf.loss.num_tasks, qdf.loss.meta_inner_steps) == (0.01, 3, 4)
    plain, others = (
        Request({"model": "TQNet", "data": "ETTh2", "pred_len": 192, "loss": name}).draft
        for name in ("DF", "KMB-DF")
    )
    assert plain.training == others.training and plain.training.batch_size == 256
    assert (others.loss.gamma, others.loss.kernel_scale, others.loss.anchors) == (0.85, 4, 6)
