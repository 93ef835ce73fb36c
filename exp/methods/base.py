"""A training method: what a paper changes in the loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor, nn
from torch.optim import Optimizer

from distdf.data_provider import Batch

Forecast = Callable[[Batch], Tensor]
Closure = Callable[[], Tensor]


@dataclass(frozen=True)
class NoOptions:
    pass


class TrainingMethod:
    """Each hook is optional. The fields of `Options`, a frozen dataclass, are the method's flags.

    Attributes that hold numbers, text, tensors or modules, or lists and dicts of them, survive a resume.
    """

    name: ClassVar[str]
    source: ClassVar[str] = ""
    Options: ClassVar[type[Any]] = NoOptions
    # Set by the run, before any hook:
    model: nn.Module
    run_name: str
    current_epoch: int  # from 1
    global_step: int  # from 0, over all epochs

    def __init__(self, options: Any = None) -> None:
        self.options = options or getattr(self, "options", None) or self.Options()

    def configure_optimizers(self, model: nn.Module, steps: int) -> Optimizer | tuple[Optimizer, Any] | None:
        """An optimizer, whose rates follow `--lradj`; or one and a scheduler, which steps after each batch.

        `steps` is the most that the whole training takes. None stands for the run's usual Adam.
        """
        return None

    def training_step(self, batch: Batch, forecast: Forecast, objective: Callable[..., Tensor]) -> Tensor:
        """The scalar to minimise. The model's `penalty()` is added to it.

        `forecast(batch)` runs the model: [batch, pred_len, targets]. `objective(forecast, label[, history])`
        is the run's loss, by default with the history that was forecast last.
        """
        return objective(forecast(batch), batch.label)

    def optimizer_step(self, optimizer: Optimizer, closure: Closure) -> None:
        """Update the weights. Each `closure()` replaces the gradients by this batch's, and gives its loss."""
        optimizer.step(closure)  # type: ignore[arg-type]

    def on_epoch_end(self, record: dict[str, Any]) -> None:
        """Called with the epoch's row of history.csv, in the first process alone."""

    def has_own(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(TrainingMethod, hook)
