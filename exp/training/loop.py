"""The training loop: epochs, early stopping, and a state from which a killed run carries on."""

import abc
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from torch import Tensor, nn
from tqdm import tqdm

from distdf.data_provider import Batch, Table, Windows
from distdf.exp.failures import if_out_of_memory
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.store.storage import read_tensors, write_tensors
from distdf.exp.training.distributed import wait_for_all
from distdf.exp.training.epochs import Epochs
from distdf.exp.training.memory import PeakMemory
from distdf.exp.training.optimiser import Adam, LossScaler, WeightAverage
from distdf.exp.training.runtime import Runtime, derive_seed, seed_everything
from distdf.exp.training.schedules import rate_and_momentum
from distdf.exp.training.weights import load_weights as load_weights
from distdf.exp.training.weights import stored_tensors

Record = dict[str, Any]
_STEPS_BETWEEN_CHECKS = 50  # reading the loss makes a GPU wait, so it is done rarely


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

    def trains(self) -> list[Group]:
        """What the optimiser's steps change, and at which rate."""
        return [Group(trainable(self.network), self.options.learning_rate)]

    def prepare(self) -> None:  # noqa: B027
        """Fit what must be fitted before the first step. A resumed stage loads it instead."""

    def rehearse(self, windows: Windows, folder: RunFolder | None) -> float:
        """After `prepare`, learn from the untrained network. Returns the seconds that it took."""
        return 0.0

    def solve(self) -> None:  # noqa: B027
        """Find the weights that no step trains. It opens the first epoch."""

    @abc.abstractmethod
    def loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """The scalar to minimise, and its terms for the log."""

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
    return Progress(**read_tensors(path)[1]) if path.exists() else Progress()


class Trainer:
    """Without a `folder` nothing is written, and the best weights are kept in memory."""

    def __init__(
        self, stage: Stage, windows: Windows, runtime: Runtime, folder: RunFolder | None = None
    ) -> None:
        self.stage, self.windows, self.runtime, self.folder = stage, windows, runtime, folder
        self.options = options = stage.options
        self.parameters: list[nn.Parameter] = []
        self._groups: list[tuple[slice, TrainingOptions]] = []
        for parameters, rate in stage.trains() if options.train_epochs else ():
            part = slice(len(self.parameters), len(self.parameters) + len(parameters))
            self._groups += [(part, dataclasses.replace(options, learning_rate=rate))] * bool(parameters)
            self.parameters += parameters
        self.scaler = LossScaler(self.parameters, enabled=runtime.float16)
        self.optimiser = Adam(self.parameters, options.decoupled_decay)
        self.average = WeightAverage(self.parameters, options.ema_decay)
        self.sampler = Epochs(windows, options, stage.takes_pairs and options.draw_pairs)
        self.epoch_steps = self.sampler.steps if self.parameters else 0
        is_zero_shot = stage.pretrained is not None or not options.train_epochs
        self._first_epoch = 0 if is_zero_shot and not stage.solves else 1
        self.epochs = options.train_epochs if self.parameters else self._first_epoch
        self._best: dict[str, Tensor] = {}
        self._rehearsal_seconds = 0.0  # they count towards the first epoch

    def fit(self, on_epoch: Callable[[Progress], None] = lambda progress: None) -> Progress:
        """Train until the end, from wherever the stage stands, and leave its best weights loaded."""
        progress = self._resume()
        wait_for_all(self.runtime)
        with PeakMemory(self.runtime.device) as memory, self._bar(progress) as bar:
            while progress.status == "running":
                self._run_epoch(progress, bar)
                progress.peak_memory = max(progress.peak_memory, memory.bytes)
                self._save_state(progress)
                with tqdm.external_write_mode(nolock=True):  # killed with it, a fork would block its parent
                    on_epoch(progress)
        wait_for_all(self.runtime)
        if progress.best:
            best = read_tensors(self.folder.weights(self.stage.name))[0] if self.folder else self._best
            self.stage.load(best, self.folder)
        return progress

    def _bar(self, progress: Progress) -> tqdm:
        is_hidden = self.runtime.quiet or progress.status != "running" or not self.epochs
        return tqdm(
            desc=f"Training the {self.stage.name}",
            total=self.epochs * self.epoch_steps,
            initial=progress.epoch * self.epoch_steps,
            bar_format="{desc} {bar} {percentage:3.0f}%, {elapsed} spent, at most {remaining} left",
            disable=True if is_hidden else None,
            leave=False,
            smoothing=0,
        )

    def _run_epoch(self, progress: Progress, bar: tqdm) -> None:
        stage = self.stage
        started = time.perf_counter() - (0 if progress.history else self._rehearsal_seconds)
        epoch = progress.epoch + 1 if progress.history else self._first_epoch
        with if_out_of_memory(stage.batch_flag, self.options.batch_size // 2):
            record: Record = {"stage": stage.name, "epoch": epoch, **self._train(epoch, bar)}
        score = math.nan
        if math.isfinite(record.get("train_loss", 0)):
            stage.network.eval()
            with self.average.applied():
                record |= stage.validate()
                score = record[stage.criterion] if stage.criterion else -epoch
                if score < min(progress.best_score, stage.ceiling):
                    progress.best_epoch, progress.best_score = epoch, score
                    self._keep_best(stored_tensors(stage.network, has_trained=epoch > 0))
        if self._rehearsal_seconds and not progress.history:  # a part of "seconds" that later epochs lack
            record["rehearsal_seconds"] = round(self._rehearsal_seconds, 3)
        progress.history.append({**record, "seconds": round(time.perf_counter() - started, 3)})
        if not score < stage.ceiling:  # fine-tuning has weights to fall back on that are known to be sound
            progress.status = "finished" if stage.pretrained is not None and progress.best else "diverged"
        elif epoch == self.epochs or epoch - progress.best_epoch >= self.options.patience:
            progress.status = "finished"

    def _train(self, epoch: int, bar: tqdm) -> Record:
        if epoch == 1:
            self.stage.solve()
        if not (epoch and self.epoch_steps):
            return {}
        # Every stream restarts from the seed and the epoch, so the epoch's number is all of their state.
        seed_everything(derive_seed(self.options.seed, epoch, self.runtime.rank))
        self.stage.network.train()
        sums: dict[str, Tensor] = {}  # not lists: a scalar loss can hold on to the memory of its whole batch
        for step, batch in enumerate(self.sampler.batches(derive_seed(self.options.seed, epoch))):
            loss, terms = self.stage.loss(batch)
            if self.scaler.backward(loss):
                self._step(epoch, step)
            self.average.update((epoch - 1) * self.epoch_steps + step + 1)
            for name, value in {"loss": loss.detach(), **terms}.items():
                sums[name] = sums.get(name, 0) + value
            bar.update()
            if (step + 1) % _STEPS_BETWEEN_CHECKS == 0 and not loss.isfinite():
                break
        means = {f"train_{name}": total.item() / (step + 1) for name, total in sums.items()}
        return {"learning_rate": rate_and_momentum(self.options, epoch, step, self.epoch_steps)[0], **means}

    def _step(self, epoch: int, step: int) -> None:
        if self.options.max_grad_norm:
            nn.utils.clip_grad_norm_(self.parameters, self.options.max_grad_norm)
        for part, options in self._groups:
            self.optimiser.step(*rate_and_momentum(options, epoch, step, self.epoch_steps), part)

    def _keep_best(self, weights: dict[str, Tensor]) -> None:
        if not self.folder:
            self._best = {name: tensor.clone() for name, tensor in weights.items()}
        elif self.runtime.is_main_process:
            write_tensors(self.folder.weights(self.stage.name), weights)

    def _optimiser_state(self) -> dict[str, Tensor]:
        tensors = [*self.optimiser.state(), *self.average.state()]
        named = [*enumerate(tensors), *self.scaler.state().items()]
        return {f"optimiser/{name}": tensor for name, tensor in named}

    def _save_state(self, progress: Progress) -> None:
        if self.folder and self.runtime.is_main_process:
            running = progress.status == "running"  # an ended stage needs only its record
            tensors = {**stored_tensors(self.stage.network), **self._optimiser_state()} if running else {}
            write_tensors(self.folder.state(self.stage.name), tensors, **dataclasses.asdict(progress))

    def _resume(self) -> Progress:
        if not (self.folder and self.folder.state(self.stage.name).exists()):
            self.stage.prepare()
            if self.epoch_steps:
                self._rehearsal_seconds = self.stage.rehearse(self.windows, self.folder)
            return Progress()
        tensors, facts = read_tensors(self.folder.state(self.stage.name))
        progress = Progress(**facts)
        if progress.status == "running":
            self.runtime.say(f"Resuming the {self.stage.name} after epoch {progress.epoch}.")
            weights = {name: tensor for name, tensor in tensors.items() if not name.startswith("optimiser/")}
            self.stage.load(weights, self.folder)
            # A run that began in another precision, on another device, has stored no loss scale.
            tensors = {f"optimiser/{name}": first for name, first in self.scaler.state().items()} | tensors
            for name, tensor in self._optimiser_state().items():
                tensor.copy_(tensors[name])
        return progress
