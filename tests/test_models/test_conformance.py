"""What every file in models/ must do. The cases come from the folder and from each model's options."""

import copy
import dataclasses
import re
from typing import get_type_hints

import pytest
import torch
from test_models.small import SHAPE, batch_for, jolted, names_built_whole, small_model, variants

from distdf.losses import build_loss, loss_names
from distdf.models import Context, ModelError, Shape, load_model, model_names


def cases():
    for name in names_built_whole():
        try:
            found = list(variants(name))
        except ModelError:  # a broken file fails its own tests, not everyone's
            found = [{}]
        for options in found:
            yield pytest.param(name, options, id="-".join([name, *(f"{k}={v}" for k, v in options.items())]))


every_model = pytest.mark.parametrize("name", names_built_whole())
every_variant = pytest.mark.parametrize(("name", "options"), list(cases()))


def trainable(model):
    return {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}


def with_penalty(loss, model):
    penalty = model.penalty()
    return loss if penalty is None else loss + penalty


def assert_forecasts(model, size):
    shape = model.shape
    for training in (True, False):
        forecast = model.train(training)(*batch_for(shape, size))
        assert forecast.shape == (size, shape.pred_len, shape.channels)
        assert forecast.isfinite().all()


@pytest.mark.parametrize("name", model_names())
def test_describes_itself(name):
    spec = load_model(name)
    assert spec.Model.source
    assert spec.Options.__dataclass_params__.frozen
    for flag, kind in get_type_hints(spec.Options, include_extras=True).items():
        assert str in map(type, kind.__metadata__), f"--{flag} has no help"
    assert not {field.name for field in dataclasses.fields(Shape)} - {"season"} & vars(spec.Options()).keys()


@every_model
def test_no_tensor_is_named_like_an_input(name):
    """In an ONNX graph the two would collide."""
    model = small_model(name)
    names = dict(model.named_parameters()) | dict(model.named_buffers())
    assert not names.keys() & {"history", "forecast", *Context._fields}


@every_variant
@pytest.mark.parametrize(("channels", "marks", "size"), [(1, 4, 1), (25, 0, 2), (2, 5, 1)])
def test_any_channels_marks_and_batch(name, options, channels, marks, size):
    assert_forecasts(small_model(name, Shape(48, 12, channels, marks), **options), size)


@every_variant
@pytest.mark.parametrize(("seq_len", "pred_len"), [(45, 1), (1, 1), (8, 50)])
def test_awkward_lengths_work_or_are_refused_by_flag(name, options, seq_len, pred_len):
    try:
        model = small_model(name, Shape(seq_len, pred_len, channels=2, marks=4), **options)
    except ValueError as error:
        assert re.search(r"--\w+", str(error))
    else:
        assert_forecasts(model, 2)


@every_model
def test_impossible_numbers_are_refused_by_flag(name):
    for flag, kind in get_type_hints(load_model(name).Options).items():
        for value in (-1, 0) if kind in (int, float, int | None) else ():
            try:
                model = small_model(name, **{flag: value})
            except ValueError as error:
                assert f"--{flag}" in str(error)
            else:
                assert_forecasts(model, 2)


@every_variant
def test_every_parameter_gets_a_gradient_even_from_one_target(name, options):
    model = jolted(small_model(name, **options))
    history, context = batch_for()
    forecast = model(history.requires_grad_(), context)[..., -1:]  # as with --features MS
    with_penalty((forecast - torch.randn_like(forecast)).square().mean(), model).backward()
    for label, parameter in trainable(model).items():
        assert parameter.grad is not None and parameter.grad.isfinite().all() and parameter.grad.any(), label


@every_variant
def test_a_forecast_is_the_same_alone_and_in_a_batch(name, options):
    model = jolted(small_model(name, **options)).eval()
    history, context = batch_for()
    alone = [
        model(history[[row]], Context(*(part[[row]] for part in context))) for row in range(len(history))
    ]
    torch.testing.assert_close(torch.cat(alone), model(history, context), rtol=1e-4, atol=1e-5)


@every_variant
def test_abilities_are_true(name, options):
    model = jolted(small_model(name, **options)).eval()
    history, context = batch_for()
    other_history, other_context = batch_for()
    forecast = model(history, context)
    with_other_channels = model(
        torch.cat([history[..., :1].mT, other_history[..., 1:].mT], dim=1).mT, context
    )
    with_other_marks = model(history, other_context._replace(position=context.position))
    assert model.mixes_channels != torch.allclose(forecast[..., 0], with_other_channels[..., 0], atol=1e-6)
    assert model.uses_marks != torch.allclose(forecast, with_other_marks, atol=1e-6)


@every_variant
def test_saved_weights_and_copies_give_the_same_forecast(name, options, tmp_path):
    model, fresh, batch = (
        jolted(small_model(name, **options)),
        small_model(name, **options).eval(),
        batch_for(),
    )
    model(*batch)  # moves running statistics
    fresh(*batch)  # would fill a cache, if there were one
    torch.save(model.state_dict(), tmp_path / "weights.pt")
    fresh.load_state_dict(torch.load(tmp_path / "weights.pt", weights_only=True))
    duplicate = copy.deepcopy(model).eval()
    assert torch.equal(fresh(*batch), model.eval()(*batch))
    assert torch.equal(duplicate(*batch), model(*batch))


@every_model
def test_the_global_generator_is_the_only_source_of_chance(name):
    model, batch = small_model(name), batch_for(size=48)
    state = torch.get_rng_state()
    first = model(*batch)
    torch.set_rng_state(state)
    assert torch.equal(model(*batch), first)


@every_variant
def test_meta_device(name, options):
    model = small_model(name, **options).to("meta")
    history, context = batch_for()
    forecast = model(history.to("meta").requires_grad_(), Context(*(part.to("meta") for part in context)))
    with_penalty(forecast.sum(), model).backward()
    assert forecast.is_meta and forecast.shape == (len(history), SHAPE.pred_len, SHAPE.channels)


@every_variant
def test_bfloat16_autocast_stays_close(name, options):
    model = small_model(name, **options).eval()
    history, context = batch_for()
    with torch.autocast("cpu", torch.bfloat16):
        rough = model(history, context)
        trained = copy.deepcopy(model).train()(history.requires_grad_(), context)
    trained.float().square().mean().backward()
    exact = model(history, context)
    assert (rough - exact).norm() < 0.1 * exact.norm()
    assert history.grad.isfinite().all()


@every_model
def test_a_constant_history_is_harmless(name):
    model = small_model(name)
    history, context = batch_for()
    forecast = model(torch.full_like(history, 3.0).requires_grad_(), context)
    forecast.square().mean().backward()
    assert forecast.isfinite().all()
    assert all(weight.grad is None or weight.grad.isfinite().all() for weight in model.parameters())


@every_model
def test_encode_gives_the_forecast_and_features_for_each_channel(name):
    model, batch = small_model(name).eval(), batch_for()
    forecast, features = model.encode(*batch)
    assert torch.equal(forecast, model(*batch))
    assert features.ndim == 3 and features.shape[:2] == (len(forecast), SHAPE.channels)


@pytest.mark.parametrize("objective", loss_names())
def test_one_step_of_every_objective(objective):
    loss = build_loss(objective)
    loss.fit(torch.randn(300, SHAPE.channels), SHAPE.seq_len, SHAPE.pred_len)
    for name in names_built_whole():
        model = small_model(name)
        history, context = batch_for()
        forecast = model(history, context)
        value = with_penalty(loss(forecast, torch.randn_like(forecast), history), model)
        assert value.isfinite(), name
        if weights := list(trainable(model).values()):
            before = torch.nn.utils.parameters_to_vector(weights)
            value.backward()
            torch.optim.Adam(weights).step()
            after = torch.nn.utils.parameters_to_vector(weights)
            assert after.isfinite().all() and not torch.equal(after, before), name
