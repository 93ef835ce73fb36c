"""Small instances of any model, and batches for them, derived from its options alone."""

import dataclasses
from typing import Literal, get_args, get_origin, get_type_hints

import torch

from distdf.models import Context, ModelError, Shape, build_model, load_model, model_names

SHAPE = Shape(seq_len=48, pred_len=12, channels=3, marks=4, season=24)
SMALL_WIDTH = 16


def names_built_whole():
    """The zoo without the pretrained models, which forecast only with weights: see test_pretrained.py."""

    def is_pretrained(name):
        try:
            return load_model(name).Model.is_pretrained
        except ModelError:  # a broken file fails its own tests, not everyone's
            return False

    return [name for name in model_names() if not is_pretrained(name)]


def small_model(name, shape=SHAPE, **options):
    """Integer options of 32 or more are taken for widths and shrunk, unless the model objects to that."""
    fields = dataclasses.fields(load_model(name).Options)
    widths = {
        field.name: SMALL_WIDTH for field in fields if type(field.default) is int and field.default >= 32
    }
    try:
        return build_model(name, shape, **widths | options)
    except ValueError:
        return build_model(name, shape, **options)


def variants(name):
    """The defaults, then each switch flipped, each other choice taken and 0 or 1 layers raised to 2."""
    options = load_model(name).Options
    kinds = get_type_hints(options)
    yield {}
    for field in dataclasses.fields(options):
        if kinds[field.name] is bool:
            yield {field.name: not field.default}
        elif get_origin(kinds[field.name]) is Literal:
            yield from (
                {field.name: value} for value in get_args(kinds[field.name]) if value != field.default
            )
        elif field.name.endswith("layers") and field.default in (0, 1):
            yield {field.name: 2}


def jolted(model):
    """Move every weight off its initial value, where zeros and ties could hide a dependence."""
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(0.02 * torch.randn_like(parameter))
    return model


def batch_for(shape=SHAPE, size=4):
    """A history, stored time last as the trainer's are, and its context."""
    history = torch.randn(size, shape.channels, shape.seq_len).mT
    marks = torch.rand(size, shape.seq_len + shape.pred_len, shape.marks) - 0.5
    return history, Context(
        marks[:, : shape.seq_len], marks[:, shape.seq_len :], torch.randint(1000, (size,))
    )
