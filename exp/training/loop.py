"""The training loop: epochs, early stopping, and a state from which a killed run carries on."""

import abc
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

from torch import Tensor, nn
from tqdm import tqdm

from distdf.data_provider import Batch, Table, Windows
from distdf.exp.errors import UsageError
from distdf.exp.failures import if_out_of_memory
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.store.storage import read_tensors, write_tensors
from distdf.exp.training.distributed import wait_for_all
from distdf.exp.training.epochs import Epochs
from distdf.exp.training.optimiser import Adam, LossScaler, WeightAverage
from distdf.exp.training.runtime import Runtime, derive_seed, seed_everything
from distdf.exp.training.schedules import rate_and_momentum

Record = dict[str, Any]
_STEPS_BETWEEN_CHECKS = 50  # reading the loss makes a GPU wait, so it is done rarely


class Stage(abc.ABC):
    """Something to train. The trainer knows no more of a model or a loss than this."""

    name: str  # names its checkpoint files and its rows of history.csv
    network: nn.Module  # everything that is optimised and saved
    options: TrainingOptions
    criterion: str  # the key of `validate`'s result that early stopping minimises
    ceiling: float = math.inf  # a criterion above this counts as divergence
    batch_flag: str = "batch_size"  # the flag that sets `options.batch_size`
    takes_pairs: bool = False  # whether a batch may have another window for each channel

    def prepare(self) -> None:  # noqa: B027
        """Fit what must be fitted before the first step. A resumed stage loads it instead."""

    def solve(self) -> None:  # noqa: B027
        """With no weights to train by steps, this is the one epoch."""

    @abc.abstractmethod
    def loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """The scalar to minimise, and its terms for the log."""

    @abc.abstractmethod
    def validate(self) -> dict[str, float]:
        """The scores to log for the current weights."""

    def test(self, table: Table) -> dict[str, Any]:
        """Test metrics of this stage's own, beyond those of the point forecast."""
        return {}


@dataclasses.dataclass
class Progress:
    history: list[Record] = dataclasses.field(default_factory=list)
    best_epoch: int = 0
    best_score: float = math.inf
    status: str = "running"  # then "finished" or "diverged"


def stored_progress(stage: Stage, folder: RunFolder) -> Progress:
    path = folder.state(stage.name)
    return Progress(**read_tensors(path)[1]) if path.exists() else Progress()


def load_weights(network: nn.Module, weights: dict[str, Tensor], folder: RunFolder) -> None:
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        raise UsageError(
            f"The weights in {folder.checkpoints} do not fit the model's code as it is now. "
            f"Restore the code, or train again with --rerun 1. ({' '.join(str(error).split())[:300]})"
        ) from error


class Trainer:
    def __init__(self, stage: Stage, windows: Windows, runtime: Runtime, folder: RunFolder) -> None:
        self.stage, self.windows, self.runtime, self.folder = stage, windows, runtime, folder
        self.options = options = stage.options
        self.parameters = [parameter for parameter in stage.network.parameters() if parameter.requires_grad]
        self.scaler = LossScaler(self.parameters, enabled=runtime.float16)
        self.optimiser = Adam(self.parameters, options.decoupled_decay)
        self.average = WeightAverage(self.parameters, options.ema_decay)
        self.sampler = Epochs(windows, options, stage.takes_pairs and options.draw_pairs)
        self.epoch_steps = self.sampler.steps if self.parameters else 0
        self.epochs = options.train_epochs if self.parameters else 1

    def fit(self, on_epoch: Callable[[Progress], None]) -> Progress:
        """Train until the end, from wherever the stage stands, and leave its best weights loaded."""
        progress = self._resume()
        wait_for_all(self.runtime)
        with tqdm(
            desc=f"Training the {self.stage.name}",
            total=self.epochs * self.epoch_steps,
            initial=len(progress.history) * self.epoch_steps,
            bar_format="{desc} {bar} {percentage:3.0f}%, {elapsed} spent, at most {remaining} left",
            disable=True if self.runtime.quiet or progress.status != "running" else None,
            leave=False,
            smoothing=0,
        ) as bar:
            while progress.status == "running":
                self._run_epoch(progress, bar)
                self._save_state(progress)
                with tqdm.external_write_mode(nolock=True):  # killed with it, a fork would block its parent
                    on_epoch(progress)
        wait_for_all(self.runtime)
        if progress.best_epoch:
            load_weights(
                self.stage.network, read_tensors(self.folder.weights(self.stage.name))[0], self.folder
            )
        return progress

    def _run_epoch(self, progress: Progress, bar: tqdm) -> None:
        epoch, started = len(progress.history) + 1, time.perf_counter()
        with if_out_of_memory(self.stage.batch_flag, self.options.batch_size // 2):
            record: Record = {"stage": self.stage.name, "epoch": epoch, **self._train(epoch, bar)}
        score = math.nan
        if math.isfinite(record.get("train_loss", 0)):
            self.stage.network.eval()
            with self.average.applied():
                record |= self.stage.validate()
                score = record[self.stage.criterion]
                if score < min(progress.best_score, self.stage.ceiling):
                    progress.best_epoch, progress.best_score = epoch, score
                    if self.runtime.leads:
                        write_tensors(self.folder.weights(self.stage.name), self.stage.network.state_dict())
        progress.history.append({**record, "seconds": round(time.perf_counter() - started, 3)})
        if not score < self.stage.ceiling:
            progress.status = "diverged"
        elif epoch == self.epochs or epoch - progress.best_epoch >= self.options.patience:
            progress.status = "finished"

    def _train(self, epoch: int, bar: tqdm) -> Record:
        if not self.epoch_steps:
            self.stage.solve()
            return {}
        # Every stream restarts from the seed and the epoch, so the epoch's number is all of their state.
        seed_everything(derive_seed(self.options.seed, epoch, self.runtime.rank))
        self.stage.network.train()
        sums: dict[str, Tensor] = {}  # not lists: a scalar loss can hold on to the memory of its whole batch
        for step, batch in enumerate(self.sampler.batches(derive_seed(self.options.seed, epoch))):
            loss, terms = self.stage.loss(batch)
            rate, momentum = rate_and_momentum(self.options, epoch, step, self.epoch_steps)
            if self.scaler.backward(loss):
                self.optimiser.step(rate, momentum)
            self.average.update((epoch - 1) * self.epoch_steps + step + 1)
            for name, value in {"loss": loss.detach(), **terms}.items():
                sums[name] = sums.get(name, 0) + value
            bar.update()
            if (step + 1) % _STEPS_BETWEEN_CHECKS == 0 and not loss.isfinite():
                break
        means = {f"train_{name}": total.item() / (step + 1) for name, total in sums.items()}
        return {"learning_rate": rate, **means}

    def _optimiser_state(self) -> dict[str, Tensor]:
        tensors = [*self.optimiser.state(), *self.average.state()]
        named = [*enumerate(tensors), *self.scaler.state().items()]
        return {f"optimiser/{name}": tensor for name, tensor in named}

    def _save_state(self, progress: Progress) -> None:
        if self.runtime.leads:
            running = progress.status == "running"  # an ended stage needs only its record
            tensors = {**self.stage.network.state_dict(), **self._optimiser_state()} if running else {}
            write_tensors(self.folder.state(self.stage.name), tensors, **dataclasses.asdict(progress))

    def _resume(self) -> Progress:
        if not self.folder.state(self.stage.name).exists():
            self.stage.prepare()
            return Progress()
        tensors, facts = read_tensors(self.folder.state(self.stage.name))
        progress = Progress(**facts)
        if progress.status == "running":
            self.runtime.say(f"Resuming the {self.stage.name} after epoch {len(progress.history)}.")
            weights = {name: tensor for name, tensor in tensors.items() if not name.startswith("optimiser/")}
            load_weights(self.stage.network, weights, self.folder)
            # A run that began in another precision, on another device, has stored no loss scale.
            tensors = {f"optimiser/{name}": first for name, first in self.scaler.state().items()} | tensors
            for name, tensor in self._optimiser_state().items():
                tensor.copy_(tensors[name])
        return progress
