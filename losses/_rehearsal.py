"""What an objective may try out before training: the untrained model on the training windows."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from typing import Any

from torch import Tensor, nn

from ._options import LossError

Outcome = tuple[Tensor, Tensor, Tensor | None]  # forecast, label and history: a loss's arguments


class Rehearsal:
    """What `Objective.learn_from_model` gets. It runs the model on copies of its tensors, and changes none.

    The `windows` training windows are numbered in time order, from 0. `forward(indices)` calls `model` on
    those windows, and returns the forecast, the label and the history. `learning_rate` is the training's.
    """

    def __init__(
        self, model: nn.Module, forward: Callable[[Tensor], Outcome], windows: int, learning_rate: float
    ) -> None:
        self.windows, self.learning_rate = windows, learning_rate
        self.weights: dict[str, Tensor] = {  # the initial values of what is trained
            name: weight.detach().clone().requires_grad_()
            for name, weight in model.named_parameters()
            if weight.requires_grad
        }
        self._model, self._forward = model, forward
        self._buffers = {name: buffer.clone() for name, buffer in model.named_buffers()}

    def run(self, indices: Tensor, weights: Mapping[str, Tensor] | None = None) -> Outcome:
        """Forecast, label and history of those windows, with `weights` in place of the initial ones."""
        with _standing_in(self._model, {**self._buffers, **self.weights, **(weights or {})}):
            return self._forward(indices)

    def steps(self, count: int) -> Iterator[int]:
        """Use it as `range(count)`. In a run, it shows the progress and resumes after a kill.

        For that, whatever one step hands to the next must be in the objective's `state_dict`.
        """
        return iter(range(count))


@contextmanager
def _standing_in(model: nn.Module, tensors: Mapping[str, Tensor]) -> Iterator[None]:
    """`torch.func.functional_call` would not put back the weights of a block that the model holds twice."""
    own = dict(chain(model.named_parameters(), model.named_buffers()))
    if unknown := tensors.keys() - own.keys():
        raise LossError(f"The model has no weight {min(unknown)!r}. Use the names in `rehearsal.weights`.")
    stand_ins = {id(own[name]): tensor for name, tensor in tensors.items()}
    tables: list[dict[str, Any]] = [
        table for part in model.modules() for table in (part._parameters, part._buffers)
    ]
    originals = [table.copy() for table in tables]
    try:
        for table in tables:
            table.update({name: stand_ins.get(id(tensor), tensor) for name, tensor in table.items()})
        yield
    finally:
        for table, original in zip(tables, originals, strict=True):
            table.update(original)
