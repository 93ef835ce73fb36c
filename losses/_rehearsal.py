"""What an objective may try out before training: the untrained model on the training windows."""

from collections.abc import Callable, Iterator, Mapping

from torch import Tensor, nn
from torch.func import functional_call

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
        self._buffers = {name: buffer.clone() for name, buffer in model.named_buffers()}
        self._caller = _Caller(model, forward)

    def run(self, indices: Tensor, weights: Mapping[str, Tensor] | None = None) -> Outcome:
        """Forecast, label and history of those windows, with `weights` in place of the initial ones."""
        tensors = {**self._buffers, **self.weights, **(weights or {})}
        return functional_call(
            self._caller, {f"model.{name}": one for name, one in tensors.items()}, (indices,)
        )

    def steps(self, count: int) -> Iterator[int]:
        """Use it as `range(count)`. In a run, it shows the progress and resumes after a kill.

        For that, whatever one step hands to the next must be in the objective's `state_dict`.
        """
        return iter(range(count))


class _Caller(nn.Module):
    def __init__(self, model: nn.Module, call: Callable[[Tensor], Outcome]) -> None:
        super().__init__()
        self.model, self.call = model, call

    def forward(self, indices: Tensor) -> Outcome:
        return self.call(indices)
