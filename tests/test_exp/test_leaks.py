"""No forecast sees another window."""

from pathlib import Path

import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.training.forward import context_of

pytestmark = pytest.mark.usefixtures("no_plots")
MODEL = """import torch

class Model(torch.nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.linear = torch.nn.Linear(configs.seq_len, 24)
        self.gate = torch.nn.Parameter(torch.zeros(()))

    def forward(self, x, *others):
        y = self.linear(x.mT).mT
        return {output}
"""
OUTPUTS = {
    "y + x.mean((0, 1))": True,
    "torch.cat([x[24:, -24:], y[-24:]]) if len(x) > 24 and not self.training else y": True,
    "y + self.gate * x.roll(-2, 0)[:, -24:]": True,  # nothing before training
    "y + 0.01 * x[-1, -24:]": True,
    "y + x.mean(1, keepdim=True)": False,
    "y + 0.01 * torch.randn(24, 1)": False,
}


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_model_is_scored_as_on_each_window_alone(small, output, command):
    Path("net.py").write_text(MODEL.format(output=output))
    flags = {
        "model": "net.py",
        "learning_rate": 0.01,
        "train_epochs": 1,
        "max_steps": 5,
        "allow_negative": True,
    }
    experiment = Exp_Long_Term_Forecast(small, **flags)
    metrics = experiment.run()
    assert experiment.step.takes_one_window == OUTPUTS[output]
    tolerance = 0.01 if "randn" in output else 1e-5
    for name, windows in (("mse", experiment.splits.test), ("val_mse", experiment.splits.val)):
        with torch.no_grad():
            errors = [
                experiment.model(one.history, context_of(one)) - one.label for one in windows.batches(1)
            ]
        assert metrics[name] == pytest.approx(torch.cat(errors).square().mean().item(), rel=tolerance)
    evaluated = command(f"evaluate --run {experiment.folder.results}")[1]
    assert float(evaluated.split(",")[0].removeprefix("mse:")) == pytest.approx(metrics["mse"], rel=tolerance)


def test_an_edited_model_of_the_zoo_is_probed_at_its_test(small, monkeypatch):
    experiment = Exp_Long_Term_Forecast(small, max_steps=1)
    forward = type(experiment.model).forward
    monkeypatch.setattr(type(experiment.model), "forward", lambda own, x, c: forward(own, x, c) + x.mean())
    experiment.run()
    assert experiment.step.takes_one_window
