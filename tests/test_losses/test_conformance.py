"""What every objective in the registry must do. A new file in losses/ is tested here without an edit."""

import copy
from typing import get_args, get_type_hints

import pytest
import torch
from test_losses.batches import random_batch, ready_loss, time_last, value_and_gradient

from distdf.losses import LossError, build_loss, loss_class, loss_names

# These hold a factor constant, so their gradient is not the derivative of their value.
DETACHING = {"DBLoss", "PSLoss"}


def variants():
    """Each objective as it comes, then with each other value of each of its choices and switches."""
    for name in loss_names():
        yield pytest.param(name, {}, id=name)
        options = loss_class(name).Options
        for field, hint in get_type_hints(options).items():
            choices = (
                [False, True] if hint is bool else [one for one in get_args(hint) if isinstance(one, str)]
            )
            for choice in choices:
                if choice != getattr(options(), field):
                    yield pytest.param(name, {field: choice}, id=f"{name}-{field}={choice}")
    yield pytest.param("TILDE-Q", {"amp_weight": 0.5}, id="TILDE-Q-amplitude")
    yield pytest.param("QDF", {"reg_lambda": 0.1}, id="QDF-penalty")


every_variant = pytest.mark.parametrize(("name", "options"), list(variants()))
every_objective = pytest.mark.parametrize("name", loss_names())


def awkward_batches():
    forecast, label, history = batch = random_batch(dtype=torch.float32)
    return {
        "one window": random_batch(size=1, dtype=torch.float32),
        "one step": random_batch(steps=1, dtype=torch.float32),
        "one channel": random_batch(channels=1, dtype=torch.float32),
        "one number": random_batch(1, 1, 1, 1, dtype=torch.float32),
        "more windows than steps": random_batch(size=20, dtype=torch.float32),
        "constant channels": [
            torch.full_like(part, level) for part, level in zip(batch, (0.3, 0.7, 0.7), strict=True)
        ],
        "zeros": [torch.zeros_like(part) for part in batch],
        "many windows of zeros": [torch.zeros(20, 4, 2)] * 3,
        "constant forecast": [torch.zeros_like(forecast), label, history],
        "duplicate windows": [part[:1].expand_as(part) for part in batch],
        "perfect forecast": [label, label, history],
        "high level": [part + 1e4 for part in batch],
        "wide spread": [part * 1e4 for part in batch],
        "bfloat16": [part.bfloat16() for part in batch],
        "float16 forecast": [forecast.half(), label, history],
    }


@every_variant
def test_awkward_batches_give_finite_values_and_gradients(name, options):
    for case, batch in awkward_batches().items():
        value, gradient = value_and_gradient(ready_loss(name, batch[0], gamma=1, **options), *batch)
        assert value.shape == () and value.dtype == torch.float32, case
        assert value.isfinite() and gradient.isfinite().all(), case


@every_variant
def test_an_imperfect_forecast_gets_a_gradient_from_the_term_alone(name, options):
    batch = random_batch()
    _, gradient = value_and_gradient(ready_loss(name, batch[0], gamma=1, **options), *batch)
    assert gradient.abs().amax((0, 1)).min() > 1e-6


@every_variant
@pytest.mark.parametrize(("gamma", "scale"), [(0, 1), (0.3, 2.5)])
def test_gamma_mixes_the_term_with_mse(name, options, gamma, scale):
    batch = random_batch()
    term = value_and_gradient(ready_loss(name, batch[0], gamma=1, **options), *batch)
    mse = value_and_gradient(torch.nn.functional.mse_loss, *batch[:2])
    loss = ready_loss(name, batch[0], gamma=gamma, loss_scale=scale, **options)
    expected = tuple(
        scale * (gamma * one + (1 - gamma) * other) for one, other in zip(term, mse, strict=True)
    )
    torch.testing.assert_close(value_and_gradient(loss, *batch), expected)

    torch.testing.assert_close(loss.terms["mse"], mse[0])
    if gamma and name != "DF":
        torch.testing.assert_close(loss.terms["term"], term[0])
    else:
        assert list(loss.terms) == ["mse"]
    assert all(part.shape == () and not part.requires_grad for part in loss.terms.values())


@pytest.mark.parametrize(("name", "options"), [one for one in variants() if one.values[0] not in DETACHING])
@pytest.mark.parametrize("size", [3, 9])
def test_the_gradient_is_the_derivative_of_the_value(name, options, size):
    forecast, *data = random_batch(size, steps=4, channels=2, history=3)
    loss = ready_loss(name, forecast, gamma=0.9, **options)
    assert torch.autograd.gradcheck(lambda one: loss(one, *data), forecast.requires_grad_(), atol=1e-7)


@every_variant
def test_layout_precision_and_autocast_change_nothing(name, options):
    batch = random_batch()
    loss = ready_loss(name, batch[0], **options)
    expected = value_and_gradient(loss, *batch)
    torch.testing.assert_close(value_and_gradient(loss, *map(time_last, batch)), expected)
    with torch.autocast("cpu", torch.bfloat16):
        forecast = batch[0].float().requires_grad_()
        value = loss(forecast, *batch[1:])
    value.backward()
    torch.testing.assert_close((value, forecast.grad), expected, rtol=1e-4, atol=1e-5, check_dtype=False)


@every_variant
def test_inputs_are_left_alone_and_only_the_forecast_is_trained(name, options):
    batch = [time_last(part).requires_grad_() for part in random_batch(channels=1)]
    before = copy.deepcopy(batch)
    value = ready_loss(name, batch[0], **options)(*batch)
    value.backward(retain_graph=True)
    once = batch[0].grad.clone()
    value.backward()
    torch.testing.assert_close(batch, before, rtol=0, atol=0)
    torch.testing.assert_close(batch[0].grad, 2 * once)
    assert batch[1].grad is None and batch[2].grad is None


@every_variant
def test_inference_mode_gives_the_same_value_and_does_not_spoil_training(name, options):
    batch = random_batch(steps=7)
    loss = ready_loss(name, batch[0], **options)
    with torch.inference_mode():
        value = loss(*batch)
    torch.testing.assert_close(value, value_and_gradient(loss, *batch)[0])


@every_variant
@pytest.mark.parametrize("fault", [torch.nan, torch.inf])
def test_a_diverged_forecast_shows_in_the_value(name, options, fault):
    for size in 5, 20:
        batch = random_batch(size)
        batch[0][1, 2, 0] = fault
        value, _ = value_and_gradient(ready_loss(name, batch[0], gamma=1, **options), *batch)
        assert not value.isfinite()


@every_variant
def test_runs_on_another_device(name, options):
    batch = [part.to("meta") for part in random_batch(steps=3, dtype=torch.float32)]
    value, gradient = value_and_gradient(ready_loss(name, batch[0], **options).to("meta"), *batch)
    assert value.is_meta and gradient.is_meta and gradient.shape == batch[0].shape


@every_objective
def test_couples_windows_says_whether_halves_of_a_batch_add_up(name):
    batch = random_batch(size=6)
    loss = ready_loss(name, batch[0])
    halves = [
        value_and_gradient(loss, *half)[1] for half in zip(*(part.chunk(2) for part in batch), strict=True)
    ]
    assert torch.allclose(torch.cat(halves) / 2, value_and_gradient(loss, *batch)[1]) != loss.couples_windows


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in loss_names()]
    + [("FreDF", {"transform": own}) for own in ("fft", "rfft-D", "rfft-2D")]
    + [("Time-o1", {"pca_dim": own}) for own in ("D", "all")],
)
def test_an_objective_that_couples_no_channels_allows_each_its_own_windows(name, options):
    batch = random_batch(size=6)
    loss = ready_loss(name, batch[0], **options)
    apart = [torch.cat([part[..., :1].roll(1, 0), part[..., 1:]], dim=2) for part in batch]
    is_same = torch.allclose(loss(*apart), loss(*batch))
    assert is_same or loss.couples_channels
    assert not options or is_same != loss.couples_channels


@every_objective
def test_saved_state_restores_a_fresh_objective(name):
    batch = random_batch(dtype=torch.float32)
    loss, fresh = ready_loss(name, batch[0]), build_loss(name)
    if fresh.needs_fit:
        with pytest.raises(LossError, match="is not fitted"):
            fresh(*batch)
    fresh.load_state_dict(loss.state_dict())
    assert fresh(*batch) == loss(*batch)


@every_objective
def test_bad_input_names_its_cause(name):
    forecast, label, history = random_batch()
    loss = ready_loss(name, forecast)
    with pytest.raises(LossError, match=r"forecast is \[5, 8, 3\] and the label \[5, 8, 1\]"):
        loss(forecast, label[:, :, :1], history)
    for part in 0, slice(0):
        with pytest.raises(LossError, match=r"non-empty shape \[batch, time, channel\]"):
            loss(forecast[part], label[part], history[part])
    with pytest.raises(LossError, match="must be tensors"):
        loss(forecast, label.numpy(), history)
    for gamma in -0.1, 1.1, float("nan"), "0.5":
        with pytest.raises(LossError, match="--gamma must be"):
            build_loss(name, gamma=gamma)


@pytest.mark.parametrize("name", [name for name in loss_names() if build_loss(name).quantile_levels])
def test_a_forecast_of_quantiles_conforms_too(name):
    point, label, history = random_batch(size=2, steps=3)
    loss = ready_loss(name, point, gamma=0.7, loss_scale=2)
    alike = point[..., None].repeat(1, 1, 1, len(loss.quantile_levels))
    torch.testing.assert_close(loss(alike, label, history), loss(point, label, history))

    spread = (alike + torch.tensor(loss.quantile_levels) - 0.5).requires_grad_()
    assert torch.autograd.gradcheck(lambda one: loss(one, label, history), spread)
    assert torch.autograd.gradgradcheck(lambda one: loss(one, label, history), spread, fast_mode=True)
    with torch.autocast("cpu", torch.bfloat16):
        assert loss(spread.bfloat16(), label.float(), history).dtype == torch.float32
    assert not loss(spread.index_fill(3, torch.tensor(0), torch.nan), label, history).isfinite()
    with pytest.raises(LossError, match="level"):
        loss(spread[..., 1:], label, history)
    assert loss.to("meta")(*(part.to("meta") for part in (spread, label, history))).is_meta
