"""What a stage trains, at which rate, and what a run stores of it."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from test_models.small import batch_for, small_model

from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run
from distdf.exp.evaluation.scoring import QuantileScores
from distdf.exp.probabilistic.scores import crps
from distdf.exp.store.storage import read_tensors
from distdf.exp.training.loop import Trainer
from distdf.exp.training.point_stage import ObjectiveStage
from distdf.exp.training.quantile_head import QuantileHead
from distdf.layers.normalization import measure
from distdf.layers.quantiles import at_levels, normal_scores
from distdf.losses import build_loss

pytestmark = pytest.mark.usefixtures("no_plots")
LEARNT_LOSS = """
import torch
class Loss(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.log_scale = torch.nn.Parameter(torch.zeros(()))
    def forward(self, forecast, label):
        return (forecast - label).square().mean() * (-self.log_scale).exp() + self.log_scale
"""
PRETRAINED = """
from dataclasses import dataclass
import torch
from models import Forecaster

@dataclass(frozen=True)
class Options:
    finetune: bool = False

class Model(Forecaster):
    is_pretrained, usual_history = True, 192

    def __init__(self, options, shape):
        super().__init__(options, shape)
        self.body = torch.nn.Linear(shape.seq_len, shape.pred_len).requires_grad_(False)
        self.gain = torch.nn.Parameter(torch.zeros(()), options.finetune)

    def load_pretrained(self, origin=None, say=print):
        self.body.weight.data = torch.eye(self.shape.seq_len)[-self.shape.pred_len :]
        self.body.bias.data.zero_()
        self.gain.data.fill_(0.8)
        return origin or {"commit": open("commit").read()}

    def forward(self, history, context):
        return self.gain * self.body(history.mT).mT
"""
DECILES = [tenths / 10 for tenths in range(1, 10)]


@pytest.fixture
def pretrained(small):
    Path("Known.py").write_text(PRETRAINED)
    Path("commit").write_text("a")
    return small | {"model": "Known.py", "learning_rate": 0.003}


def test_ridge_is_solved_whatever_parameters_the_loss_has(small):
    Path("learnt.py").write_text(LEARNT_LOSS)
    plain = Exp_Long_Term_Forecast(small, model="Ridge").run()
    for flags in ({"loss": "learnt.py"}, {"loss": "Quantile"}, {"train_epochs": 0}):
        assert Exp_Long_Term_Forecast(small | flags, model="Ridge").run()["mse"] == pytest.approx(
            plain["mse"]
        )


@pytest.mark.parametrize(("own_rate", "moved"), [(None, 0.001), (0.0, 0.0), (0.1, 0.1)])
def test_a_loss_parameter_takes_its_own_rate(small, own_rate, moved):
    Path("learnt.py").write_text(LEARNT_LOSS)
    flags = {"train_epochs": 1, "max_steps": 1, "learning_rate": 0.001, "ema_decay": 0, "loss": "learnt.py"}
    experiment = Exp_Long_Term_Forecast(small | flags, loss_learning_rate=own_rate)
    before = experiment.model.trend.weight.clone()
    experiment.train()
    assert abs(experiment.objective.function.log_scale.item()) == pytest.approx(
        moved, rel=1e-3
    )  # Adam's first step
    assert (experiment.model.trend.weight - before).abs().max().item() == pytest.approx(0.001, rel=1e-3)


def test_gradients_are_clipped(small):
    flags = small | {"train_epochs": 1, "max_steps": 1, "ema_decay": 0}
    experiment = Exp_Long_Term_Forecast(flags, max_grad_norm=1e-12)  # far under Adam's epsilon
    before = experiment.model.trend.weight.clone()
    assert (experiment.train().model.trend.weight - before).abs().max() < 1e-6


def test_no_epochs_test_the_initial_weights(small):
    experiment = Exp_Long_Term_Forecast(small, train_epochs=0)
    untrained, metrics = experiment.vali(), experiment.run()
    assert (metrics["val_mse"], metrics["epochs"], metrics["best_epoch"]) == (untrained, 0, 0)
    assert torch.equal(load_run(experiment.folder.results).model.trend.bias, experiment.model.trend.bias)


def test_a_pretrained_model_stores_only_what_it_changed(pretrained):
    zero_shot, tuned = (Exp_Long_Term_Forecast(pretrained, finetune=own) for own in (0, 1))
    assert tuned.run()["val_mse"] < zero_shot.run()["val_mse"]
    for experiment, names in ((zero_shot, []), (tuned, ["model.gain"])):
        assert list(read_tensors(experiment.folder.weights("model"))[0]) == names
        assert load_run(experiment.folder.results).model.gain == experiment.model.gain


@pytest.mark.parametrize("rate", [30, 1e30])
def test_fine_tuning_never_ends_worse_than_it_began(pretrained, rate):
    zero_shot = Exp_Long_Term_Forecast(pretrained).run()
    spoilt = Exp_Long_Term_Forecast(pretrained, finetune=1, learning_rate=rate, max_steps=1).run()
    assert (spoilt["mse"], spoilt["best_epoch"], spoilt["status"]) == (zero_shot["mse"], 0, "finished")


@pytest.mark.parametrize("last_epoch", [0, 1])
def test_fine_tuning_resumes(pretrained, last_epoch):
    def interrupt(record):
        if record["epoch"] == last_epoch:
            raise KeyboardInterrupt

    whole = Exp_Long_Term_Forecast(pretrained, finetune=1, des="whole").run()
    with pytest.raises(KeyboardInterrupt):
        Exp_Long_Term_Forecast(pretrained, finetune=1).train(interrupt)
    assert Exp_Long_Term_Forecast(pretrained, finetune=1).run()["mse"] == whole["mse"]


def test_other_pretrained_weights_are_another_run(pretrained):
    first = Exp_Long_Term_Forecast(pretrained).folder.name
    Path("commit").write_text("b")
    assert Exp_Long_Term_Forecast(pretrained).folder.name != first


def test_a_model_gets_its_usual_history_as_far_as_the_data_has_room(pretrained, sales):
    flags = pretrained | {"seq_len": None, "pred_len": 4}
    assert Exp_Long_Term_Forecast(flags).config.seq_len == 192
    assert Exp_Long_Term_Forecast(flags, data_path=None, frame=sales[:200]).config.seq_len == 96


def test_a_stage_without_a_folder_trains_in_memory(small):
    run = Exp_Long_Term_Forecast(small)
    before = run.vali()
    stage = ObjectiveStage(run.model, run.step, run.objective, run.config.training)
    assert Trainer(stage, run.splits.train, run.runtime).fit().best_epoch == 2
    assert run.vali() < before / 2 and not Path("checkpoints").exists()


@pytest.mark.parametrize("model", ["DLinear", "Ridge", "Naive"])
def test_the_quantile_loss_gives_any_model_calibrated_quantiles(small, model):
    experiment = Exp_Long_Term_Forecast(
        small, model=model, loss="Quantile", train_epochs=6, learning_rate=0.01
    )
    metrics = experiment.run()
    assert metrics["crps"] < 0.85 * metrics["mae"] and 0.6 < metrics["coverage"]["80"] < 0.92
    assert experiment.point.criterion == "val_pinball" and metrics["quantiles"] == DECILES
    run = load_run(experiment.folder.results)
    _, forecast, quantiles = next(run.step.with_quantiles(experiment.splits.test, 50))
    assert (quantiles.diff() >= 0).all() and torch.allclose(
        forecast, next(experiment.step.over(experiment.splits.test, 50))[1], atol=1e-5
    )
    assert json.loads((run.folder.results / "config.json").read_text())["quantiles"] == DECILES


def test_the_pinball_loss_of_known_values():
    quantiles, label = torch.tensor([1.0, 2.0, 6.0]).view(1, 1, 1, 3), torch.full((1, 1, 1), 4.0)
    loss = build_loss("Quantile", quantiles=(0.9, 0.1))
    assert loss(quantiles, label).item() == pytest.approx(2 * (0.1 * 3 + 0.5 * 2 + 0.1 * 2) / 3)
    assert loss(quantiles[..., 0], label).item() == pytest.approx(3)


def test_quantiles_and_samples_of_one_distribution_have_one_crps(small):
    random, batch = np.random.default_rng(0), next(Exp_Long_Term_Forecast(small).splits.train.batches(60))
    label = random.normal(size=batch.label.shape).astype(np.float32)
    scores = QuantileScores(DECILES)
    quantiles = torch.tensor(normal_scores(DECILES)).float().expand(*label.shape, -1)
    scores.add(batch._replace(label=torch.from_numpy(label)), quantiles)
    samples = normal_scores((np.arange(1000) + 0.5) / 1000)
    assert scores.finish()["crps"] == pytest.approx(crps(samples, label).mean(), rel=0.005)
    assert scores.finish()["coverage"] == pytest.approx({"50": 0.5, "80": 0.8, "95": 0.95}, abs=0.02)
    assert at_levels(3 + 2 * normal_scores(DECILES), DECILES, [0.025, 0.55]) == pytest.approx(
        [-0.92, 3.251], abs=1e-3
    )


@pytest.mark.parametrize("flags", [{}, {"model": "Ridge"}, {"loss": "Time-o1"}])
def test_few_shot_training_learns_nothing_from_the_later_training_rows(small, sales, flags):
    flags = small | flags | {"percent": 29, "data_path": None}
    whole, few = (Exp_Long_Term_Forecast(flags, frame=sales, percent=own) for own in (100, 29))
    rows = whole.splits.bounds["train"]["rows"]
    kept = 48 + (rows - 48) * 29 // 100
    assert len(few.point.rows.windows) == kept - 48 - 24 + 1 and few.splits.bounds == whole.splits.bounds
    shuffled = sales.copy()  # which keeps the scaler
    shuffled.iloc[kept:rows, 1:] = sales.iloc[kept:rows, 1:].to_numpy()[::-1]
    other = Exp_Long_Term_Forecast(flags, frame=shuffled, train_epochs=1).run()
    assert other["mse"] == pytest.approx(
        Exp_Long_Term_Forecast(flags, frame=sales, train_epochs=1).run()["mse"], rel=1e-4
    )
    assert few.run()["mse"] != whole.run()["mse"]


def test_too_few_shots_are_refused_with_a_share_that_works(small):
    with pytest.raises(UsageError, match="Give at least --percent 5.1,"):
        Exp_Long_Term_Forecast(small, percent=5)
    assert len(Exp_Long_Term_Forecast(small, percent=5.1).point.rows.windows) == 1


@pytest.mark.parametrize("levels", [(0.5, 0.9), (0.025, 0.1, 0.5, 0.7), (0.2, 0.5)])
def test_the_head_adds_up_positive_gaps_from_the_median(levels):
    head = QuantileHead(small_model("DLinear"), levels)
    torch.nn.init.normal_(head.widen.weight)
    history, context = batch_for()
    hidden = []
    head.read.register_forward_hook(lambda module, inputs, output: hidden.append(output))
    found = head.quantiles(history, context)
    gaps = torch.nn.functional.softplus(head.widen(torch.nn.functional.gelu(hidden[0])))
    gaps = gaps.unflatten(2, (-1, len(levels) - 1)) * torch.special.ndtri(torch.tensor(levels)).diff()
    unit = measure(history.mT).spread[..., None] + 0.1
    torch.testing.assert_close(found.diff(), (unit * gaps).transpose(1, 2), atol=1e-4, rtol=1e-4)
    assert torch.equal(found[..., levels.index(0.5)], head(history, context)) and (found.diff() >= 0).all()
