"""Training methods, subclasses, and training in two stages."""

import copy
import itertools
import json
import os
import signal
from pathlib import Path

import pytest
import torch
from torch import nn

from distdf.exp import Exp_Long_Term_Forecast, TrainingMethod, UsageError
from distdf.exp.training.epochs import Epochs
from distdf.exp.training.forward import context_of
from distdf.exp.training.point_stage import PointStage
from distdf.exp.training.runtime import derive_seed

pytestmark = pytest.mark.usefixtures("no_plots")
SMALL = "--data_path sales.csv --seq_len 24 --pred_len 6 --train_epochs 2 --max_steps 3 --eval_stride 9"
STATEFUL = """
import dataclasses, torch
from distdf.exp import TrainingMethod

@dataclasses.dataclass(frozen=True)
class Options:
    noise: float = 0.1

class Stateful(TrainingMethod):
    def __init__(self):
        self.calls, self.mean, self.epochs = 0, torch.zeros(()), []

    def configure_optimizers(self, model, steps):
        optimizer = torch.optim.RMSprop(model.parameters(), 0.003, momentum=0.5)
        return optimizer, torch.optim.lr_scheduler.MultiStepLR(optimizer, [2, steps - 4], 0.5)

    def training_step(self, batch, forecast, objective):
        self.calls += 1
        self.mean = 0.9 * self.mean.to(batch.label.device) + 0.1 * batch.label.mean()
        noise = self.options.noise * torch.randn_like(batch.history) * (1 + len(self.epochs)) / self.calls
        return objective(forecast(batch._replace(history=batch.history + noise + self.mean)), batch.label)

    def on_epoch_end(self, record):
        self.epochs.append(record["val_mse"])
"""


@pytest.fixture
def flags(small):
    short = {"max_steps": 5, "eval_stride": 9, "preset": False, "learning_rate": 0.01, "lradj": "constant"}
    return small | short


def stopped_at(call, monkeypatch):
    """SIGTERM in that call of the loss."""
    loss, calls = PointStage.loss, itertools.count(1)

    def signalling(stage, batch):
        if next(calls) == call:
            os.kill(os.getpid(), signal.SIGTERM)
        return loss(stage, batch)

    monkeypatch.setattr(PointStage, "loss", signalling)


def plain_sam(experiment, rho):
    """The weights after each epoch."""
    model, options = copy.deepcopy(experiment.model), experiment.config.training
    adam = torch.optim.Adam(model.parameters(), options.learning_rate)
    for epoch in range(1, options.train_epochs + 1):
        for batch in Epochs(experiment.splits.train, options).batches(derive_seed(options.seed, epoch)):
            loss = (model(batch.history, context_of(batch)) - batch.label).square().mean()
            ascent = torch.autograd.grad(loss, list(model.parameters()))
            norm, moved = torch.cat([one.flatten() for one in ascent]).norm(), copy.deepcopy(model)
            for weight, gradient in zip(moved.parameters(), ascent, strict=True):
                weight.data += rho * gradient / norm
            loss = (moved(batch.history, context_of(batch)) - batch.label).square().mean()
            gradients = torch.autograd.grad(loss, list(moved.parameters()))
            for weight, gradient in zip(model.parameters(), gradients, strict=True):
                weight.grad = gradient
            adam.step()
        yield copy.deepcopy(model.state_dict())


@pytest.mark.parametrize("is_killed", [False, True])
def test_sam_matches_a_plain_loop(flags, is_killed, command, monkeypatch):
    flags |= {"method": "sam", "rho": 0.5}
    experiment = Exp_Long_Term_Forecast(flags)
    expected = list(plain_sam(experiment, 0.5))
    if is_killed:
        stopped_at(13, monkeypatch)
        assert command([word for name, value in flags.items() for word in (f"--{name}", value)])[0] == 143
    assert experiment.run()["best_epoch"] == 2
    torch.testing.assert_close(experiment.model.state_dict(), expected[1], atol=1e-5, rtol=1e-4)
    assert "_DF_SAM_" in experiment.folder.name


@pytest.mark.parametrize("lradj", ["type1", "TST"])
def test_a_method_that_changes_nothing_gives_the_plain_digits(flags, lradj):
    class Same(TrainingMethod):
        def optimizer_step(self, optimizer, closure):
            optimizer.step(closure)

    flags |= {"lradj": lradj, "train_epochs": 3, "loss": "DistDF", "max_grad_norm": 0.1, "ema_decay": 0.5}
    flags |= {"model": "TQNet", "d_model": 8, "features": "MS", "target": "revenue", "decoupled_decay": 0.1}
    plain, same = Exp_Long_Term_Forecast(flags), Exp_Long_Term_Forecast(flags, method=Same)
    assert same.run()["mse"] == pytest.approx(plain.run()["mse"], rel=1e-5) and same.folder != plain.folder


@pytest.mark.parametrize("call", [2, 3, 5, 8])
def test_a_method_resumes_with_all_its_state(sales, command, monkeypatch, call):
    Path("stateful.py").write_text(STATEFUL)
    line = f"{SMALL} --method stateful.py --noise 2 --train_epochs 3".replace("--train_epochs 2", "")
    unbroken = command(f"{line} --results a --checkpoints a")[1]
    stopped_at(call, monkeypatch)
    assert command(line)[0] == 143
    status, out, err = command(line)
    assert (status, out) == (0, unbroken) and "Resuming" in err


def test_a_method_is_found_swept_tuned_and_labelled_as_a_loss_is(sales, command):
    Path("methods").mkdir()
    Path("methods/Stateful.py").write_text(STATEFUL)
    status, _, err = command(f"sweep {SMALL} --method none,SAM,FreqMask,stateful --rho 0.1,0.5 --noise 1")
    errors = {json.loads(file.read_text())["mse"] for file in Path("results").glob("*/metrics.json")}
    assert (status, len(errors)) == (0, 5), err
    assert command("report results --out report")[0] == 0
    table = Path("report/runs.csv").read_text()
    assert all(f"DF + {name}" in table for name in ("SAM", "FreqMask", "Stateful"))
    assert command(f"tune {SMALL} --method Stateful --search noise=0.1,3 --trials 2")[0] == 0
    before = Exp_Long_Term_Forecast(data_path="sales.csv", method="Stateful").folder
    Path("methods/Stateful.py").write_text(STATEFUL.replace("0.003", "0.004"))
    assert Exp_Long_Term_Forecast(data_path="sales.csv", method="Stateful").folder != before
    assert "--rho" in command("--method SAM --help")[1] and "Stateful" in command("list")[1]


def test_the_rate_of_a_bare_optimizer_follows_the_schedule_and_the_objective_still_learns(flags):
    class Learnt(nn.Module):
        def __init__(self):
            super().__init__()
            self.shift = nn.Parameter(torch.ones(()))

        def forward(self, forecast, label):
            return (forecast + self.shift - label).square().mean()

    class Plain(TrainingMethod):
        def configure_optimizers(self, model, steps):
            return torch.optim.SGD(model.parameters(), 0.04)

    rates, loss = [], Learnt()
    experiment = Exp_Long_Term_Forecast(flags | {"lradj": "halve"}, method=Plain, loss=loss)
    experiment.train(lambda record: rates.append(record["learning_rate"]))
    assert rates == [0.04, 0.02] and loss.shift < 1


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("def on_train_epoch_end(self, record): pass", "Did you mean on_epoch_end"),
        ("def optimizer_step(self, optimizer, closure): optimizer.step()", "must call closure"),
        ("def training_step(self, batch, forecast, objective): return forecast(batch)", "a scalar"),
        ("def configure_optimizers(self, model, steps): return 1", "must return an optimizer"),
        ("def training_step(self, *given): return 1 / 0", 'mine.py", line 3, in training_step'),
    ],
)
def test_a_faulty_method_gets_one_message(sales, command, body, words):
    Path("mine.py").write_text(
        f"from distdf.exp import TrainingMethod\nclass Mine(TrainingMethod):\n    {body}"
    )
    status, _, err = command(f"{SMALL} --method mine.py")
    assert status == 2 and words in err and "Traceback" not in err


class Linear(nn.Module):
    def __init__(self, args):
        super().__init__()
        self.linear = nn.Linear(args.seq_len, args.pred_len)

    def forward(self, history, marks, decoder_input, decoder_marks):
        return self.linear(history.mT).mT


def test_a_subclass_is_obeyed_and_never_filed_as_the_plain_command(flags):
    class Theirs(Exp_Long_Term_Forecast):
        def _build_model(self):
            assert (self.args.enc_in, self.args.model, self.args.label_len) == (3, "Any", 48)
            return Linear(self.args).to(self.device)

        def _select_optimizer(self):
            return torch.optim.SGD(self.model.parameters(), self.args.learning_rate, self.args.momentum)

        def _select_criterion(self):
            return nn.L1Loss()

    experiment = Theirs(flags, model="Any", momentum=0.9, train_epochs=1)
    model = copy.deepcopy(experiment.model)
    sgd, options = torch.optim.SGD(model.parameters(), 0.01, 0.9), experiment.config.training
    for batch in Epochs(experiment.splits.train, options).batches(derive_seed(options.seed, 1)):
        sgd.zero_grad()
        (model(batch.history, context_of(batch)) - batch.label).abs().mean().backward()
        sgd.step()
    experiment.run()
    torch.testing.assert_close(experiment.model.state_dict(), model.state_dict())
    assert "Theirs" in experiment.folder.name


def test_a_subclass_can_build_on_what_the_flags_name(flags):
    class Same(Exp_Long_Term_Forecast):
        def _build_model(self):
            return super()._build_model()

        def _select_criterion(self):
            return super()._select_criterion()

        def _select_optimizer(self):
            return super()._select_optimizer()

    flags |= {"model": "TQNet", "d_model": 8, "loss": "FreDF", "gamma": 0.3}
    plain, same = Exp_Long_Term_Forecast(flags), Same(flags)
    assert same.run()["mse"] == pytest.approx(plain.run()["mse"], rel=1e-4) and same.folder != plain.folder


@pytest.mark.parametrize("name", ["train", "vali", "test", "_get_data", "_acquire_device", "predict"])
def test_other_overrides_are_refused_by_name(flags, name):
    with pytest.raises(UsageError, match=f"Theirs overrides `{name}`"):
        type("Theirs", (Exp_Long_Term_Forecast,), {name: lambda *arguments: None})(flags)


def test_a_second_stage_starts_from_the_first_and_keeps_what_is_frozen(flags):
    flags |= {"model": "iTransformer", "d_model": 8, "d_ff": 8, "e_layers": 1}
    first = Exp_Long_Term_Forecast(flags)
    first.run()
    weights, run = copy.deepcopy(first.model.state_dict()), str(first.folder.results)
    part = next(iter(weights)).split(".")[0]
    second = Exp_Long_Term_Forecast(flags, init_from=run, freeze=part, seed=1)
    torch.testing.assert_close(second.model.state_dict(), weights)
    second.run()
    for name, weight in second.model.named_parameters():
        assert torch.equal(weight, weights[name]) == name.startswith(f"{part}."), name
    Exp_Long_Term_Forecast(flags, rerun=True, threads=1, recompute=3).run()  # the same name, other weights
    assert Exp_Long_Term_Forecast(flags, init_from=run, freeze=part, seed=1).folder != second.folder
    for wrong, words in (
        ({"freeze": "nothing"}, "matches no weight"),
        ({"freeze": "*"}, "leaves nothing"),
        ({"init_from": run, "model": "DLinear"}, "No weight"),
        ({"init_from": run, "split": "0.4,0.2,0.4"}, "test rows"),
    ):
        with pytest.raises(UsageError, match=words):
            Exp_Long_Term_Forecast(flags | wrong)
