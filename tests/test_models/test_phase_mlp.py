"""PhaseMLP and DualMAE, against their formulas as they read."""

import pytest
import torch
from test_models.small import batch_for, jolted, small_model
from torch.nn.functional import gelu

from distdf.losses import build_loss
from distdf.models import Shape


def plain_forecast(model, x, channel, position):
    period, horizon = model.period, model.shape.pred_len
    mean, spread = x.mean(), (x.var(unbiased=False) + 1e-5).sqrt()
    z = (x - mean) / spread - model.cycle[channel, (position - len(x) + torch.arange(len(x))) % period]
    phase = min(period, 24) * (position % period) // period
    both = model.by_both.view(-1, model.shape.channels, model.options.d_model)[phase, channel]
    hidden = gelu(model.embed(z) + model.by_channel[channel] + model.by_phase[phase] + both)
    hidden = hidden + gelu(model.hidden(hidden))
    cycle = model.cycle[channel, (position + torch.arange(horizon)) % period]
    forecast = spread * (model.linear(z) + model.head(hidden) + cycle) + mean
    if anchor := model.anchor:
        forecast = forecast + anchor.cycle[channel, (position + torch.arange(horizon)) % period]
        forecast = forecast + mean * (anchor.pull[channel] + anchor.pull_by_step[channel])
    return forecast


def plain_dual_mae(forecast, label):
    weights = torch.arange(1, label.shape[1] + 1, dtype=label.dtype)[:, None] ** -0.5
    error = weights / weights.mean() * (forecast - label)
    return 0.3 * error.abs().mean() + torch.fft.rfft(error, dim=1, norm="ortho").abs().mean()


@pytest.mark.parametrize("season", [1, 7, 144])
@pytest.mark.parametrize("by_pair", [False, True])
@pytest.mark.parametrize("anchor", [False, True])
def test_the_forecast_is_the_formula(season, by_pair, anchor):
    shape = Shape(20, 30, 3, season=season)
    model = jolted(small_model("PhaseMLP", shape, anchor=anchor)).eval()
    history, context = batch_for(shape, size=2)
    position = torch.randint(1000, (2, 3)) if by_pair else context.position[:, None].expand(2, 3)
    forecast = model(history, context._replace(position=position) if by_pair else context)
    for window in range(2):
        for channel in range(3):
            expected = plain_forecast(model, history[window, :, channel], channel, position[window, channel])
            torch.testing.assert_close(forecast[window, :, channel], expected)


def test_untrained_it_forecasts_the_mean():
    history, context = batch_for()
    forecast = small_model("PhaseMLP")(history, context)
    torch.testing.assert_close(forecast, history.mean(dim=1, keepdim=True).expand_as(forecast))


@pytest.mark.parametrize("steps", [1, 2, 7, 12])
def test_dual_mae_and_its_gradient_are_the_formula(steps):
    forecast, label = torch.randn(2, 4, steps, 3, dtype=torch.float64)
    label[0] = forecast[0]  # a perfect window has no direction to go
    forecast.requires_grad_()
    found = [loss(forecast, label) for loss in (build_loss("DualMAE"), plain_dual_mae)]
    torch.testing.assert_close(*((value, torch.autograd.grad(value, forecast)) for value in found))


def test_dual_mae_adds_distdf_by_its_weight():
    forecast, label, history = torch.randn(3, 6, 8, 2, dtype=torch.float64)
    forecast.requires_grad_()
    found = build_loss("DualMAE", distdf_weight=0.2)(forecast, label, history)
    parts = plain_dual_mae(forecast, label) + 0.2 * build_loss("DistDF", gamma=1.0)(forecast, label, history)
    torch.testing.assert_close(*((value, torch.autograd.grad(value, forecast)) for value in (found, parts)))
