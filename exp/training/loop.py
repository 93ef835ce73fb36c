"""The training loop: epochs, early stopping, and a state from which a killed run carries on."""

import dataclasses
import math
import time
from collections.abc import Callable

import torch
from torch import Tensor, nn
from tqdm import tqdm

from distdf._reads import unwatched
from distdf.data_provider import Batch, Windows
from distdf.exp.errors import UsageError
from distdf.exp.failures import if_out_of_memory
from distdf.exp.settings.schedules import rate_and_momentum
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.store.storage import read_tensors, write_tensors
from distdf.exp.termination import DeferredSigterm
from distdf.exp.training.distributed import (
    as_in_first_process,
    from_every_process,
    in_any_process,
    wait_for_all,
)
from distdf.exp.training.epochs import Epochs
from distdf.exp.training.faults import NotFinite, gradient_fault
from distdf.exp.training.graphs import GraphedPass
from distdf.exp.training.memory import PeakMemory
from distdf.exp.training.method_steps import MethodOptimiser, method_state, restore_method
from distdf.exp.training.optimiser import Adam, LossScaler, WeightAverage
from distdf.exp.training.runtime import Runtime, derive_seed, random_state, seed_everything, set_random_state
from distdf.exp.training.stage import Progress, Record, Stage
from distdf.exp.training.weights import stored_tensors

_STEPS_BETWEEN_CHECKS = 50  # of the loss, where it is not read at each step
_MOST_OVERFLOWS = 24  # in a row; each halves the loss scale of float16
# The most training that a kill without warning can cost, and that a signal during validation can.
_SECONDS_BETWEEN_SAVES, _SECONDS_UNSAVED_IN_VALIDATION = 600.0, 5.0


class Trainer:
    """Trains a stage on `windows`. Without a `folder` nothing is written: the best weights stay in memory."""

    def __init__(
        self, stage: Stage, windows: Windows, runtime: Runtime, folder: RunFolder | None = None
    ) -> None:
        self.stage, self.windows, self.runtime, self.folder = stage, windows, runtime, folder
        self.options = options = stage.options
        self.sampler = Epochs(windows, options, stage.takes_pairs and options.draw_pairs)
        groups = stage.trains() if options.train_epochs else []
        self.method, self.by_method = stage.method if groups else None, None
        if self.method and any(map(self.method.has_own, ("configure_optimizers", "optimizer_step"))):
            self.by_method = MethodOptimiser(self.method, groups[0].parameters, options, self.sampler.steps)
            groups = groups[1:]
        self._adams = [  # each with the options that give its rate
            (Adam(weights, options.decoupled_decay), dataclasses.replace(options, learning_rate=rate))
            for weights, rate in groups
            if weights
        ]
        by_adam = [parameter for group in groups for parameter in group.parameters]
        self.parameters = by_adam + (self.by_method.parameters if self.by_method else [])
        self.scaler = LossScaler(self.parameters, enabled=runtime.float16)
        self.average = WeightAverage(self.parameters, options.ema_decay)
        # Reading the loss makes a GPU wait.
        self._checks_each_step = runtime.options.debug or runtime.device.type == "cpu"
        self._graph: GraphedPass | None = None
        self._best: dict[str, Tensor] = {}
        self._rehearsal_seconds = 0.0  # they count towards the first epoch
        self._epoch_started = 0.0

    @property
    def first_epoch(self) -> int:
        """0 where the weights are validated as they come: pretrained ones, or with `--train_epochs 0`."""
        is_zero_shot = self.stage.pretrained is not None or not self.options.train_epochs
        return 0 if is_zero_shot and not self.stage.solves else 1

    @property
    def last_epoch(self) -> int:
        return self.options.train_epochs if self.parameters else self.first_epoch

    @property
    def epoch_steps(self) -> int:
        return self.sampler.steps if self.parameters else 0

    def fit(self, on_epoch: Callable[[Progress], None] = lambda progress: None) -> Progress:
        """Train until the end, from wherever the stage stands, and leave its best weights loaded."""
        progress = self._resume()
        wait_for_all(self.runtime)
        with PeakMemory(self.runtime.device) as memory, self._bar(progress) as bar:
            while progress.status == "running":
                self._run_epoch(progress, bar)
                self._tell_method(progress.history[-1])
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
        is_hidden = self.runtime.quiet or progress.status != "running" or not self.last_epoch
        return tqdm(
            desc=f"Training the {self.stage.name}",
            total=self.last_epoch * self.epoch_steps,
            initial=progress.epoch * self.epoch_steps + (progress.unfinished or {}).get("steps", 0),
            bar_format="{desc} {bar} {percentage:3.0f}%, {elapsed} spent, at most {remaining} left",
            disable=True if is_hidden else None,
            leave=False,
            smoothing=0,
        )

    def _run_epoch(self, progress: Progress, bar: tqdm) -> None:
        stage = self.stage
        epoch = progress.epoch + 1 if progress.history else self.first_epoch
        earlier = 0 if progress.history else self._rehearsal_seconds
        self._epoch_started = time.perf_counter() - (progress.unfinished or {}).get("seconds", earlier)
        with if_out_of_memory(stage.batch_flag, self.options.batch_size // 2, stage.memory_advice()):
            record: Record = {"stage": stage.name, "epoch": epoch}
            try:
                record |= self._train(epoch, progress, bar)
            except NotFinite as fault:
                record["train_loss"], progress.fault = math.nan, str(fault)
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
        progress.history.append({**record, "seconds": round(time.perf_counter() - self._epoch_started, 3)})
        progress.unfinished = None
        if not score < stage.ceiling:  # fine-tuning has weights to fall back on that are known to be sound
            progress.status = "finished" if stage.pretrained is not None and progress.best else "diverged"
        elif epoch == self.last_epoch or epoch - progress.best_epoch >= self.options.patience:
            progress.status = "finished"

    def _train(self, epoch: int, progress: Progress, bar: tqdm) -> Record:
        """Take the epoch's remaining steps, and return its last rate and its mean losses."""
        if epoch == 1 and not progress.unfinished:
            self.stage.solve()
        if not (epoch and self.epoch_steps):
            return {}
        # Every stream restarts from the seed and the epoch, so a whole epoch needs no stored streams.
        # A method may change the batch at random, which all processes must then do alike.
        changes_batches = self.method and self.method.has_own("training_step")
        seed_everything(derive_seed(self.options.seed, epoch, 0 if changes_batches else self.runtime.rank))
        self.stage.network.train()
        steps, sums = self._carry_on(progress.unfinished) if progress.unfinished else (0, {})
        saved, unchecked = time.perf_counter(), list[Tensor]()
        with DeferredSigterm() as sigterm:
            for batch in self.sampler.batches(derive_seed(self.options.seed, epoch), steps):
                losses = self._step(batch, epoch, steps)
                # Sums and not lists: a scalar loss can hold on to the memory of its whole batch.
                for name, value in losses.items():
                    sums[name] = sums.get(name, 0) + value
                steps += 1
                bar.update()
                unchecked.append(sums["loss"])
                is_last = steps == self.epoch_steps
                if is_last or len(unchecked) == _STEPS_BETWEEN_CHECKS:
                    self._check(unchecked, (epoch - 1) * self.epoch_steps + steps, is_last)
                    unchecked.clear()
                limit = _SECONDS_UNSAVED_IN_VALIDATION if is_last else _SECONDS_BETWEEN_SAVES
                if in_any_process(self.runtime, sigterm.has_come or time.perf_counter() - saved > limit):
                    self._save_within_epoch(progress, steps, sums)
                    saved = time.perf_counter()
                    sigterm.deliver()
        means = {f"train_{name}": total.item() / steps for name, total in sums.items()}
        rate, _ = rate_and_momentum(self.options, epoch, steps - 1, self.epoch_steps)
        return {"learning_rate": self.by_method.rate if self.by_method else rate, **means}

    def _step(self, batch: Batch, epoch: int, step: int) -> dict[str, Tensor]:
        """Learn from one batch, and return its loss and the loss's terms."""
        done = (epoch - 1) * self.epoch_steps + step
        if self.method:
            self.method.current_epoch, self.method.global_step = epoch, done
        if self.by_method:
            passes: list[dict[str, Tensor]] = []
            self.by_method.step(lambda: self._closure(batch, done, passes), epoch, step)
            if not passes:
                raise UsageError(f"{self.by_method.method.name}.optimizer_step must call closure().")
        losses, is_usable = (passes[0], True) if self.by_method else self._backward(batch, done)
        for adam, options in self._adams if is_usable else ():
            adam.step(*rate_and_momentum(options, epoch, step, self.epoch_steps))
        self.average.update(done + 1)
        return losses

    def _backward(self, batch: Batch, done: int) -> tuple[dict[str, Tensor], bool]:
        """The loss with its terms, and whether the gradients are usable: in float16 they may overflow."""
        if self.stage.is_graphed and len(batch.history) == self.sampler.batch_size:
            self._graph = self._graph or GraphedPass(self.stage, self.parameters, batch, self.runtime)
            is_at_an_end = (done + 2) % self.epoch_steps <= 2  # an epoch's first step, or its last two
            (loss, terms), is_usable = self._graph.backward(batch, is_at_an_end), True
        else:
            loss, terms = self.stage.loss(batch)
            if self._checks_each_step and not math.isfinite(loss.item()):
                raise NotFinite(gradient_fault(self.stage.network, done) or self.stage.fault(done + 1))
            is_usable = self.scaler.backward(loss)
        if is_usable and self.options.max_grad_norm:
            nn.utils.clip_grad_norm_(self.parameters, self.options.max_grad_norm)
        return {"loss": loss.detach(), **terms}, is_usable

    @torch.enable_grad()
    def _closure(self, batch: Batch, done: int, passes: list[dict[str, Tensor]]) -> Tensor:
        """A method cannot skip a step halfway, so after an overflow the batch is repeated."""
        for _ in range(_MOST_OVERFLOWS):
            for parameter in self.parameters:
                parameter.grad = None
            losses, is_usable = self._backward(batch, done)
            if is_usable:
                passes.append(losses)
                return losses["loss"]
        raise NotFinite(f"At step {done + 1} the gradient was not finite at any loss scale.")

    def _check(self, sums: list[Tensor], step: int, is_last: bool) -> None:
        """Raise `NotFinite` by the running sums of the loss up to `step`, or by the epoch's last weights."""
        if broken := int(torch.stack(sums).isfinite().logical_not().sum()):
            raise NotFinite(
                f"At step {step + 1 - broken} the loss was not finite. --debug --rerun 1 tells whether the "
                "output, the loss or the gradient failed first."
            )
        if is_last and self._checks_each_step and (fault := gradient_fault(self.stage.network, step)):
            raise NotFinite(fault)

    def _tell_method(self, record: Record) -> None:
        if not (self.method and self.method.has_own("on_epoch_end")):
            return
        if self.runtime.is_main_process:
            with unwatched():  # what a tracker reads is no input
                self.method.on_epoch_end(dict(record))
        if self.runtime.processes > 1:  # it may have changed what the next epoch does
            tensors: dict[str, Tensor] = {}
            state = method_state(self.method, self.by_method, tensors)
            copies = {name: tensor.cpu() for name, tensor in tensors.items()}
            state, copies = as_in_first_process(self.runtime, (state, copies))
            if not self.runtime.is_main_process:
                restore_method(self.method, self.by_method, state, copies, self.runtime.device)

    def _save_within_epoch(self, progress: Progress, steps: int, sums: dict[str, Tensor]) -> None:
        progress.unfinished = {
            "steps": steps,
            "sums": {name: total.item() for name, total in sums.items()},
            "seconds": time.perf_counter() - self._epoch_started,
            "streams": from_every_process(self.runtime, random_state(self.runtime.device)),
        }
        self._save_state(progress)
        wait_for_all(self.runtime)  # torchrun kills the writer once another process ends

    def _carry_on(self, unfinished: Record) -> tuple[int, dict[str, Tensor]]:
        device = self.runtime.device
        set_random_state(unfinished["streams"][self.runtime.rank], device)
        sums = {name: torch.tensor(total, device=device) for name, total in unfinished["sums"].items()}
        return unfinished["steps"], sums

    def _keep_best(self, weights: dict[str, Tensor]) -> None:
        if not self.folder:
            self._best = {name: tensor.clone() for name, tensor in weights.items()}
        elif self.runtime.is_main_process:
            write_tensors(self.folder.weights(self.stage.name), weights)

    def _optimiser_state(self) -> dict[str, Tensor]:
        by_kind = zip(*((adam.means, adam.squares, adam.steps) for adam, _ in self._adams), strict=True)
        tensors = [tensor for kind in by_kind for group in kind for tensor in group] + self.average.averages
        named = [*enumerate(tensors), *self.scaler.state().items()]
        return {f"optimiser/{name}": tensor for name, tensor in named}

    def _save_state(self, progress: Progress) -> None:
        if self.folder and self.runtime.is_main_process:
            running = progress.status == "running"  # an ended stage needs only its record
            tensors = {**stored_tensors(self.stage.network), **self._optimiser_state()} if running else {}
            method = self.method if running else None
            progress.method = method_state(method, self.by_method, tensors) if method else None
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
            more = f" and {progress.unfinished['steps']:,} steps" if progress.unfinished else ""
            self.runtime.say(f"Resuming the {self.stage.name} after epoch {progress.epoch}{more}.")
            self.stage.refit()
            weights = {name: tensor for name, tensor in tensors.items() if not name.startswith("optimiser/")}
            self.stage.load(weights, self.folder)
            # A run that began in another precision, on another device, has stored no loss scale.
            tensors = {f"optimiser/{name}": first for name, first in self.scaler.state().items()} | tensors
            for name, tensor in self._optimiser_state().items():
                tensor.copy_(tensors[name])
            if self.method and progress.method:
                restore_method(self.method, self.by_method, progress.method, tensors, self.runtime.device)
        return progress
