"""What the trainer trains, and the record of how far that has come."""

import abc
import dataclasses
import math
from typing import Any, NamedTuple

from torch import Tensor, nn

from distdf.data_provider import Batch, Table, Windows
from distdf.exp.methods.base import TrainingMethod
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.store.storage import read_facts
from distdf.exp.training.weights import load_weights

Record = dict[str, Any]


class Group(NamedTuple):
    parameters: list[nn.Parameter]
    learning_rate: float


def trainable(module: nn.Module) -> list[nn.Parameter]:
    return [parameter for parameter in module.parameters() if parameter.requires_grad]


class Stage(abc.ABC):
    """Something to train. The trainer knows no more of a model or a loss than this."""

    name: str  # names its checkpoint files and its rows of history.csv
    network: nn.Module  # everything that is saved
    options: TrainingOptions
    criterion: str  # the key of `validate`'s result that early stopping minimises; "" keeps the last epoch
    ceiling: float = math.inf  # a criterion above this counts as divergence
    batch_flag: str = "batch_size"  # the flag that sets `options.batch_size`
    takes_pairs: bool = False  # whether a batch may have another window for each channel
    solves: bool = False  # whether `solve` finds some of its weights
    # The pretrained weights that it may change, as they came. If not None, it is validated before it trains.
    pretrained: dict[str, Tensor] | None = None
    method: TrainingMethod | None = None  # whose hooks step its first group of parameters
    is_graphed: bool = False  # whether its `loss` is replayed as a CUDA graph

    def trains(self) -> list[Group]:
        """What the optimiser's steps change, and at which rate."""
        return [Group(trainable(self.network), self.options.learning_rate)]

    def prepare(self) -> None:  # noqa: B027
        """Fit what must be fitted before the first step. A resumed stage loads it instead."""

    def refit(self) -> None:  # noqa: B027
        """Before a resume, fit again what `prepare` fitted and is too large to store."""

    def memory_advice(self) -> str:
        """What to try before a smaller batch when a step runs out of memory, as the start of a sentence."""
        return ""

    def rehearse(self, windows: Windows, folder: RunFolder | None) -> float:
        """After `prepare`, learn from the untrained network. Returns the seconds that it took."""
        return 0.0

    def solve(self) -> None:  # noqa: B027
        """Find the weights that no step trains. It opens the first epoch."""

    @abc.abstractmethod
    def loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """The scalar to minimise, and its terms for the log."""

    def fault(self, step: int) -> str:
        """What failed first, right after a `loss` that is not finite, although the weights are."""
        return f"At step {step} the loss was not finite."

    @abc.abstractmethod
    def validate(self) -> dict[str, float]:
        """The scores to log for the current weights."""

    def test(self, table: Table) -> dict[str, Any]:
        """Test metrics of this stage's own, beyond those of the point forecast."""
        return {}

    def load(self, weights: dict[str, Tensor], folder: RunFolder | None) -> None:
        load_weights(self.network, (self.pretrained or {}) | weights, folder)


@dataclasses.dataclass
class Progress:
    history: list[Record] = dataclasses.field(default_factory=list)
    best_epoch: int = 0
    best_score: float = math.inf
    status: str = "running"  # then "finished" or "diverged"
    peak_memory: int = 0  # in bytes; kept here, since a test may follow in another process
    unfinished: Record | None = None  # of an epoch that was broken off: its steps, sums and random streams
    method: Record | None = None  # the state of a training method and its optimiser, while it runs
    fault: str = ""  # what was not finite first, if it diverged so

    @property
    def epoch(self) -> int:
        """The last one that ended. Epoch 0 is the validation of weights that are not trained yet."""
        return self.history[-1]["epoch"] if self.history else 0

    @property
    def best(self) -> Record | None:
        kept = (record for record in self.history if record["epoch"] == self.best_epoch)
        return next(kept) if self.best_score < math.inf else None


def stored_progress(stage: Stage, folder: RunFolder) -> Progress:
    path = folder.state(stage.name)
    return Progress(**read_facts(path)) if path.exists() else Progress()
