import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast, predict
from distdf.exp.training.rollout import Rollout
from distdf.models import Context, Forecaster, Shape

pytestmark = pytest.mark.usefixtures("no_plots")


class Counter(Forecaster):
    """Counts on from the last value, and keeps what it was shown."""

    calls = []

    def forward(self, history, context):
        self.calls.append((history, context))
        return history[:, -1:] + torch.arange(1, self.shape.pred_len + 1)[:, None]


def test_values_marks_and_position_advance_together():
    rows = torch.arange(13.0)[None, :, None]
    history = rows[:, :6].clone().requires_grad_()
    counter = Counter(None, Shape(6, 3, 1, marks=1))
    forecast = Rollout(counter, 7)(history, Context(rows[:, :6], rows[:, 6:], torch.tensor([6])))
    assert torch.equal(forecast, rows[:, 6:])
    for start, (seen, context) in zip((6, 9, 12), counter.calls, strict=True):
        assert torch.equal(seen, rows[:, start - 6 : start]) and torch.equal(context.history_marks, seen)
        assert context.horizon_marks[0, 0] == context.position == start
    assert torch.autograd.grad(forecast[0, -1, 0], history)[0][0, -1] == 1


@pytest.mark.parametrize("model", ["TQNet", "iTransformer"])
def test_one_call_is_the_direct_forecast(small, model):
    flags = {**small, "model": model, "d_model": 16, "loss": "DistDF"}
    direct, rolled = Exp_Long_Term_Forecast(flags).run(), Exp_Long_Term_Forecast(flags, rollout_step=24).run()
    assert [direct[name] for name in ("mse", "mae", "val_mse")] == [
        rolled[name] for name in ("mse", "mae", "val_mse")
    ]


def test_a_rollout_trains_and_predicts(small):
    experiment = Exp_Long_Term_Forecast(small, rollout_step=10, loss="DistDF")
    metrics = experiment.run()
    assert metrics["mse"] < metrics["naive"]["Naive"]["mse"]
    assert len(predict(experiment.folder.results, "sales.csv")) == 24
