"""PhaseMLP and DualMAE, against their formulas as they read."""

import itertools

import numpy as np
import pytest
import torch
from test_models.small import batch_for, jolted, small_model
from torch.nn.functional import gelu

from distdf._drift import stability
from distdf.losses import build_loss
from distdf.models import Past, Shape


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


def past_of(values, lengths=None, position=None):
    """Seven eighths of each series train."""
    lengths = np.array(lengths or [values.shape[1]])
    ends = lengths.cumsum()
    edges = np.column_stack([ends - lengths, ends - lengths // 8, ends])
    values = ((values.T - values.mean(1)) / np.maximum(values.std(1), 1e-9)).T.astype("f4")
    position = np.arange(values.shape[1]) if position is None else position
    return Past(values, np.empty((0, values.shape[1])), edges, range(len(values)), position)


def adapted(past, season=4):
    model = small_model("PhaseMLP", Shape(20, 30, len(past.values), season=season), anchor=True, adapt=True)
    model.solve(past)
    return model


@pytest.mark.parametrize("seed", range(5))
def test_stability_is_the_formula(seed):
    random = np.random.default_rng(seed)
    lengths = random.integers(1, 60, 4) + [10, 0, 0, 0]
    values = random.normal(size=(3, lengths.sum())).cumsum(1) / 5
    shifts = []
    for series in (own for own in np.split(values, lengths.cumsum()[:-1], 1) if own.shape[1] >= 5):
        for fold in (2, 3, 4):
            first, stop = (series.shape[1] * fifth // 5 for fifth in (fold, fold + 1))
            shift = series[:, first:stop].mean(1) - series[:, :first].mean(1)
            shifts.append(shift**2 / np.maximum(series[:, :first].var(1), 0.1))
    drift = np.mean(shifts, 0)
    np.testing.assert_allclose(stability(values, lengths), np.exp(-(drift + drift.mean()) / 2))


@pytest.mark.parametrize("seed", range(5))
def test_the_pull_and_the_squared_error_are_for_levels_that_stay(seed):
    noise = np.random.default_rng(seed).normal(size=(2, 3000))
    found = []
    for past in (past_of(noise), past_of(noise + np.linspace(0, 20, 3000))):
        loss = build_loss("DualMAE", squared_weight=2)
        loss.fit(past.values.T, 20, 30)
        found.append((adapted(past).anchor.noise, loss.squared_share))
    (steady_noise, steady_share), (drifting_noise, drifting_share) = found
    assert steady_noise.max() < 0.15 and steady_share > 0.95
    assert drifting_noise.min() == 2.5 and drifting_share < 0.01


def test_series_of_different_levels_do_not_drift():
    values = np.random.default_rng(0).normal(size=(1, 900)) + np.repeat([0, 5, 10], 300)
    past, loss = (
        past_of(values, [300] * 3, np.tile(np.arange(300), 3)),
        build_loss("DualMAE", squared_weight=2),
    )
    loss.fit(past.values.T, 20, 30, [first + row for first in (0, 300, 600) for row in range(20, 271)])
    assert adapted(past).anchor.noise < 0.3 and loss.squared_share > 0.9


@pytest.mark.parametrize("first", [0, 1001])
def test_a_week_and_a_year_are_found_and_noise_is_not(first):
    position = first + np.arange(4 * 365 * 5)
    week, year = np.where(position // 4 % 7 < 2, 5.0, -2.0), 3 * np.sin(position // 4 * 2 * np.pi / 365)
    values = np.random.default_rng(first).normal(size=(3, len(position))) + [week, year, 0 * week]
    found = adapted(past_of(values, position=position)).profiles(torch.tensor([[first]]), len(position))[0]
    expected = np.array([week, year, 0 * week]) / values.std(1, keepdims=True)
    assert np.abs(found.numpy() - expected).mean(1).max() < 0.05


@pytest.mark.parametrize("rows", [1, 4, 9, 60])
@pytest.mark.parametrize("season", [1, 7, 24])
def test_few_or_constant_rows_give_finite_forecasts(rows, season):
    model = adapted(past_of(np.array([np.zeros(rows), np.arange(rows)])), season)
    assert not model.profiles.year.any()
    assert model(*batch_for(model.shape)).isfinite().all()


@pytest.mark.parametrize("by_pair", [False, True])
def test_the_profiles_are_taken_out_and_put_back(by_pair):
    shape = Shape(20, 30, 3, season=4)
    model = jolted(small_model("PhaseMLP", shape, anchor=True, adapt=True)).eval()
    week, year = model.profiles.week.normal_(), model.profiles.year.normal_()
    history, context = batch_for(shape, size=2)
    position = torch.randint(5000, (2, 3)) if by_pair else context.position[:, None].expand(2, 3)
    forecast = model(history, context._replace(position=position) if by_pair else context)
    for window, channel in itertools.product(range(2), range(3)):
        steps = position[window, channel] + torch.arange(-20, 30)
        usual = week[channel, steps % 28] + year[channel, steps // 4 % 365]
        rest = plain_forecast(model, history[window, :, channel] - usual[:20], channel, steps[20])
        torch.testing.assert_close(forecast[window, :, channel], rest + usual[20:])


def test_dual_mae_adds_its_share_of_the_squared_error():
    forecast, label = torch.randn(2, 6, 8, 2, dtype=torch.float64)
    loss = build_loss("DualMAE", squared_weight=2)
    loss.squared_share.fill_(0.25)
    expected = plain_dual_mae(forecast.requires_grad_(), label) + 0.5 * (forecast - label).square().mean()
    found = loss(forecast, label)
    torch.testing.assert_close(
        *((value, torch.autograd.grad(value, forecast)) for value in (found, expected))
    )


def test_a_covariate_that_favours_a_weekday_does_not_pass_for_the_week():
    random = np.random.default_rng(0)
    known = (random.random(4000) < np.where(np.arange(4000) // 4 % 7, 0.1, 0.8))[None].astype(float)
    past = past_of(3 * known + random.normal(size=4000))
    assert adapted(past).profiles.week.max() > 0.5
    assert adapted(past._replace(known=known)).profiles.week.abs().max() < 0.1
