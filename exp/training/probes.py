"""Trying a model on a few windows, to learn what it does not declare. A probe leaves the model as it was."""

import contextlib
from collections.abc import Callable, Iterator

import torch
from torch import Tensor, nn

from distdf.exp.training.runtime import same_random_streams
from distdf.models import Context

Call = Callable[[Tensor, Context], Tensor]  # a model's forward pass, on a history and its context

_ROUNDING = 1e-5  # relative to the largest forecast; the same kernels on the same shapes differ by far less


def mixes_windows(model: nn.Module, call: Call, history: Tensor, context: Context) -> bool:
    """`probed_forecast` on two windows, where a whole batch may not fit."""
    with undone(model, history.device), torch.no_grad():
        return probed_forecast(model, call, history[[0, 0]], _first_twice(context))[1]


def probed_forecast(model: nn.Module, call: Call, history: Tensor, context: Context) -> tuple[Tensor, bool]:
    """The forecast of a whole batch, and whether it changes for either half when the other half does.

    The halves are random and the shapes stay, so that a look at any distance shows, and rounding does not.
    """
    order = torch.randperm(len(history), generator=torch.Generator().manual_seed(0)).to(history.device)
    first, second = order.tensor_split(2)
    beside_others = []
    for kept, replaced in ((first, second), (second, first)):
        changed = history.clone()
        changed[replaced] = _unlike(history[replaced])
        with undone(model, history.device):
            beside_others.append(call(changed, context)[kept])
    forecast = call(history, context)
    difference = (forecast[order] - torch.cat(beside_others)).abs().max()
    return forecast, bool(difference > _ROUNDING * forecast.abs().max())


def _unlike(history: Tensor) -> Tensor:
    """Windows that differ from these in level, spread and spectrum."""
    steps = torch.arange(history.shape[1], device=history.device)[:, None]
    return 3 + 2 * history.flip(1) + 5 * (steps**2).sin()


def activation_bytes(model: nn.Module, call: Call, history: Tensor, context: Context) -> int:
    """What one window keeps for the backward pass."""
    kept: dict[int, torch.UntypedStorage] = {}

    def keep(tensor: Tensor) -> None:
        kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()

    with undone(model, history.device), torch.autograd.graph.saved_tensors_hooks(keep, lambda _: history):
        call(history[[0, 0]], _first_twice(context))  # batch normalisation needs two
    weights = {weight.untyped_storage().data_ptr() for weight in model.parameters()}
    total = sum(storage.nbytes() for address, storage in kept.items() if address not in weights)
    kept.clear()  # the graph holds on to `keep`
    return total // 2


def changes_buffers(model: nn.Module, call: Call, history: Tensor, context: Context) -> bool:
    """Whether a forward pass updates the model, as it does running means."""
    before = [buffer.clone() for buffer in model.buffers()]
    with undone(model, history.device), torch.no_grad():
        call(history[[0, 0]], _first_twice(context))
        return not all(map(torch.equal, before, model.buffers()))


def _first_twice(context: Context) -> Context:
    return Context(*(part[[0, 0]] for part in context))


@contextlib.contextmanager
def undone(model: nn.Module, device: torch.device) -> Iterator[None]:
    """Put back the random streams and the model's buffers."""
    before = {name: buffer.clone() for name, buffer in model.named_buffers()}
    with same_random_streams(device):
        yield
    with torch.no_grad():
        for name, buffer in model.named_buffers():
            if name in before and buffer.shape == before[name].shape:
                buffer.copy_(before[name])
