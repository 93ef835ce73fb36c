"""The share of each model's training step that is spent in matrix products and convolutions.

The rest is all that better code could still remove. Run as `python -m benchmarks.model_profile [MODEL ...]`.
"""

import sys
from collections.abc import Callable

import torch

from benchmarks.common.timing import best_time, describe_machine
from distdf.exp.settings.flags import build_options
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.settings.presets import find_preset
from distdf.exp.training.forward import cpu_work
from distdf.exp.training.optimiser import Adam
from distdf.exp.training.runtime import keep_freed_memory
from distdf.layers.products import fastest_products
from distdf.models import Context, Forecaster, Shape, load_model, model_names

SHAPES = {"ETTh1": Shape(96, 96, 7, marks=4, season=24), "Weather": Shape(96, 96, 21, marks=4, season=144)}
PRODUCTS = (
    "::mm",
    "::addmm",
    "::bmm",
    "::baddbmm",
    "::addmv",
    "::_linear_pointwise",
    "convolution",
    "conv2d",
)


def published_model(name: str) -> tuple[Forecaster, str, int]:
    """The model at its preset for horizon 96, with that preset's data set and batch size."""
    dataset = "Weather" if name == "TimeBridge" else "ETTh1"
    spec = load_model(name)
    settings = find_preset(spec.name, dataset, 96).settings
    model = spec.Model(build_options(spec.Options, settings), SHAPES[dataset])
    return model, dataset, int(settings.get("batch_size", TrainingOptions.batch_size))


def generated_batch(shape: Shape, size: int) -> tuple[torch.Tensor, Context]:
    history = torch.randn(size, shape.channels, shape.seq_len).mT
    marks = (torch.rand(size, steps, shape.marks) - 0.5 for steps in (shape.seq_len, shape.pred_len))
    return history, Context(next(marks), next(marks), torch.arange(size))


def training_step(model: Forecaster, size: int) -> Callable[[], None]:
    """Forward, mean squared error, backward and Adam, on one generated batch."""
    batch = generated_batch(model.shape, size)
    label = torch.randn(size, model.shape.channels, model.shape.pred_len).mT
    optimiser = Adam(list(model.parameters()))

    def step() -> None:
        torch.nn.functional.mse_loss(model(*batch), label).backward()
        optimiser.step(rate=1e-4, momentum=0.9)

    return step


def share_of_products(step: Callable[[], None]) -> float:
    """The median over three profiled steps. The profiler's own cost counts against the products."""
    shares = []
    for _ in range(3):
        with torch.profiler.profile() as profile, torch.profiler.record_function("step"):
            step()
        times = {event.key: event.self_cpu_time_total for event in profile.key_averages()}
        in_products = sum(time for key, time in times.items() if is_product(key))
        shares.append(in_products / sum(times.values()))
    return sorted(shares)[1]


def is_product(operator: str) -> bool:
    return any(word in operator for word in PRODUCTS)


def main(names: list[str]) -> None:
    keep_freed_memory()
    torch.set_flush_denormal(True)
    print(describe_machine())
    print(f"{'model':<14}{'setting':<9}{'batch':>6}{'step, ms':>10}{'in products':>13}")
    for name in names or [name for name in model_names() if not load_model(name).Model.is_pretrained]:
        torch.manual_seed(0)
        model, dataset, size = published_model(name)
        if list(model.parameters()):
            step = training_step(model, size)
            with fastest_products(size * cpu_work(model, model.shape)):
                step()  # compiles kernels and claims memory
                seconds, share = best_time(step, seconds=0.5), share_of_products(step)
            print(f"{name:<14}{dataset:<9}{size:>6}{seconds * 1e3:>10.1f}{share:>13.0%}")


if __name__ == "__main__":
    main(sys.argv[1:])
