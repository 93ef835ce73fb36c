"""What test_torchrun.py measures: in one process as a function, and in two as a program."""

import contextlib
import os

import torch
from safetensors.torch import load_file, save_file
from test_models.small import names_built_whole
from test_sweeps.small import FRAGILE

from distdf.exp import Diverged, Exp_Long_Term_Forecast
from distdf.exp.methods.FreqMask import FreqMask
from distdf.exp.methods.SAM import SAM

FLAGS = {"data": "demo", "seq_len": 96, "pred_len": 12, "loss": "DistDF", "gamma": 0.5, "quiet": True}
FLAGS |= {"max_steps": 2, "train_epochs": 2, "eval_stride": 20, "device": "cpu"}
NARROW = {"d_model": 16, "d_ff": 16, "n_heads": 2, "cf_dim": 16, "batch_size": 5}


def gradients():
    """For even and uneven batches, and one smaller than the number of processes."""
    found = {}
    for discrepancy in ("bound", "bures"):
        experiment = Exp_Long_Term_Forecast(
            FLAGS, model="TQNet", d_model=16, dropout=0, discrepancy=discrepancy
        )
        experiment.model.eval()  # its attention has a dropout of its own
        for size in (32, 7, 1):
            [batch] = experiment.splits.train.batches(size, torch.arange(size) * 37)
            experiment.model.zero_grad()
            experiment.point.loss(batch)[0].backward()
            parts = [parameter.grad.flatten() for parameter in experiment.model.parameters()]
            found[f"gradient {discrepancy} {size}"] = torch.cat(parts)
    return found


def whole_epochs(**flags):
    experiment = Exp_Long_Term_Forecast(FLAGS, max_steps=None, batch_size=542, eval_stride=1, **flags)
    assert len(experiment.splits.train) % 542 % 2 == 1
    return experiment


def errors(metrics):
    return torch.tensor([metrics[name] for name in ("mse", "mae", "test_windows")], dtype=torch.float64)


class Together(SAM):
    """Every hook but the optimizer's own."""

    share = 0.5

    def training_step(self, batch, forecast, objective):
        return FreqMask(FreqMask.Options(self.share)).training_step(batch, forecast, objective)

    def on_epoch_end(self, record):
        self.share = 0.1


def with_method():
    return errors(Exp_Long_Term_Forecast(FLAGS, method=Together, learning_rate=0.01, batch_size=7).run())


def interrupt(record):
    raise KeyboardInterrupt


def main():
    import distdf.exp.store.plots

    distdf.exp.store.plots.plot_forecasts = distdf.exp.store.plots.plot_training = lambda *_: None
    found = gradients()
    found["with a method"] = with_method()
    found["trained"] = errors(whole_epochs().run())
    with contextlib.suppress(KeyboardInterrupt):
        whole_epochs(des="resumed").train(interrupt)
    torch.distributed.barrier()
    epochs = []
    resumed = whole_epochs(des="resumed").train(lambda record: epochs.append(record["epoch"]))
    found |= {"resumed": errors(resumed.test()), "resumed epochs": torch.tensor(epochs)}
    found |= {
        f"weights/{name}": tensor for name, tensor in load_file(resumed.folder.weights("model")).items()
    }
    for model in (*names_built_whole(), FRAGILE):
        found[f"model {model}"] = torch.tensor(
            Exp_Long_Term_Forecast(FLAGS | NARROW, model=model).train().vali()
        )
    found["model with quantiles"] = torch.tensor(Exp_Long_Term_Forecast(FLAGS, loss="Quantile").run()["crps"])
    given = Exp_Long_Term_Forecast(FLAGS, loss=torch.nn.L1Loss())  # all must agree on its random name
    found["model with a loss from Python"] = torch.tensor(given.run()["mse"])
    diverging = Exp_Long_Term_Forecast(FLAGS, learning_rate=1e9)
    with contextlib.suppress(Diverged):
        diverging.run()
    found["marked"] = torch.tensor(diverging.folder.metrics() is not None)
    save_file(found, f"rank{os.environ['RANK']}.safetensors")


if __name__ == "__main__":
    main()
