"""Trainings on the stand-in with and without `--cuda_graph`. It prints what they gave, as JSON."""

import json
import sys
import weakref
from typing import get_args

import torch

from test_devices import second_device  # isort: skip

from distdf.exp import Exp_Long_Term_Forecast, TrainingMethod, UsageError
from distdf.exp.settings.options import Schedule
from distdf.exp.training import recompute
from distdf.exp.training.loop import Trainer
from distdf.losses import loss_names
from distdf.models import load_model, model_names

SMALL = {"data": "demo", "seq_len": 24, "pred_len": 12, "batch_size": 4, "preset": False, "quiet": True}
SMALL |= {"max_steps": 3, "train_epochs": 1, "eval_stride": 999, "learning_rate": 0.01, "ema_decay": 0.5}
DISCREPANCIES = ("bures", "emd", "mmd_linear", "mmd_rbf", "kl")
NARROW = {"d_model": 8, "d_ff": 8, "n_heads": 2, "cf_dim": 8, "e_layers": 1, "dropout": 0.2}


def trained(flags):
    """The history's numbers, and the launches of an uncompared step. No numbers if the flag has no effect."""
    experiment = Exp_Long_Term_Forecast(SMALL | flags)
    if flags["cuda_graph"] and not (experiment.point.wants_graph and experiment.point.trains()):
        return None, 0
    trainer, launches = Trainer(experiment.point, experiment.splits.train, experiment.runtime), []
    step = trainer._step

    def counted(*arguments):
        before = second_device.OPERATIONS.total()
        losses = step(*arguments)
        launches.append(second_device.OPERATIONS.total() - before)
        return losses

    trainer._step = counted
    history = trainer.fit().history
    if flags["cuda_graph"] and not trainer._graph:
        return None, 0
    graph = weakref.ref(trainer._graph or trainer)
    trainer._step = step = None
    del trainer
    assert graph() is None, "the graph's memory would wait for a garbage collection"
    return [own[name] for own in history for name in ("train_loss", "val_mse")], min(launches)


def compared(flags):
    try:
        graphed, launches = trained(flags | {"cuda_graph": True})
    except (UsageError, RuntimeError) as error:
        return {"error": str(error)}
    plain, before = trained(flags | {"cuda_graph": False}) if graphed else (None, 0)
    return {"graphed": graphed, "plain": plain, "launches": [before, launches]}


class Frozen(TrainingMethod):
    capturable = True

    def training_step(self, batch, forecast, objective):
        return objective(forecast(batch), batch.label) / self.current_epoch


class FrozenLate(Frozen):
    def training_step(self, batch, forecast, objective):
        return objective(forecast(batch), batch.label) * (1 if self.global_step < 6 else 2)


class Waiting(Frozen):
    def training_step(self, batch, forecast, objective):
        return objective(forecast(batch), batch.label) / batch.label.abs().max().item()


class KeepsGradients(TrainingMethod):
    """It steps by the gradient before a trial move, and its optimizer also holds the frozen weights."""

    capturable = True

    def configure_optimizers(self, model, steps):
        return torch.optim.SGD(model.parameters(), 0.01)

    def optimizer_step(self, optimizer, closure):
        closure()
        first = {weight: weight.grad for weight in self.model.parameters()}
        optimizer.step()
        closure()
        for weight, gradient in first.items():
            weight.grad = gradient
        optimizer.step()


def main():
    models = [name for name in model_names() if not load_model(name).Model.is_pretrained]
    cases = {name: {"model": name, **NARROW} for name in models}
    cases |= {name: {"loss": name} for name in loss_names()}
    cases |= {name: {"loss": "DistDF", "discrepancy": name} for name in DISCREPANCIES}
    longer = {"model": "TQNet", "max_steps": 5, "train_epochs": 3, "max_grad_norm": 0.5, **NARROW}
    cases |= {name: longer | {"model": "DLinear", "lradj": name} for name in get_args(Schedule)}
    cases |= {name: longer | {"method": name, "train_epochs": 2} for name in ("SAM", "FreqMask")}
    for name in ("iTransformer", "TQNet", "DLinear"):
        cases[f"launches of {name}"] = longer | {
            "model": name,
            "max_steps": 7,
            "train_epochs": 1,
            "e_layers": 2,
        }
    cases["exact"] = {"loss": "KMB-DF", "solver_type": "exact"}
    cases["rolled out"] = {"model": "SparseVQ", "rollout_step": 5, **NARROW}
    cases["Nystrom"] = {"model": "Fredformer", "use_nys": True, **NARROW}
    cases["pairs"] = {"model": "PhaseMLP", "draw_pairs": True, "batch_size": 16, **NARROW}
    cases["kept gradients"] = {"method": KeepsGradients, "freeze": "trend"}
    cases["frozen late"] = {"method": FrozenLate, "max_steps": 10}
    cases["waiting"] = {"method": Waiting}
    cases["a short last batch"] = {"max_steps": None, "batch_size": 500}
    cases["frozen"] = {"method": Frozen, "train_epochs": 2}
    results = {name: compared(flags) for name, flags in cases.items()}
    recompute._FEWEST_VALUES, recompute.activation_bytes = 1, lambda *_: 1 << 40
    json.dump(results | {"too large": compared({})}, sys.stdout)


if __name__ == "__main__":
    main()
