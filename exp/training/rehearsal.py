"""The trainer's side of `Objective.learn_from_model`: the model and the training windows, before training."""

import copy
import dataclasses
import time
from collections.abc import Iterator

from torch import Tensor, distributed, nn
from tqdm import tqdm

from distdf.data_provider import Windows
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.store.storage import read_tensors, write_tensors
from distdf.exp.training.forward import ForwardStep, context_of
from distdf.exp.training.runtime import derive_seed, seed_everything
from distdf.losses import Objective, Rehearsal

_SECONDS_BETWEEN_SAVES = 10.0


def rehearse(
    objective: Objective,
    model: nn.Module,
    step: ForwardStep,
    windows: Windows,
    options: TrainingOptions,
    folder: RunFolder | None,
) -> float:
    """Let the objective learn, if it has the hook and a weight. Returns the seconds, over all resumes."""
    hook = getattr(type(objective), "learn_from_model", Objective.learn_from_model)
    if hook is Objective.learn_from_model or objective.options.gamma == 0:
        return 0.0
    # Every process does all of it, in float32: there is no loss scale here, and no gradient is exchanged.
    step = copy.copy(step)
    step.model, step.runtime = model, dataclasses.replace(step.runtime, bfloat16=False, float16=False)
    step.runtime.say(f"{objective.name} learns from the untrained model and the training windows.")
    rehearsal = _RunRehearsal(objective, step, windows, options, folder)
    model.train()
    seed_everything(derive_seed(options.seed))
    objective.learn_from_model(rehearsal)
    objective.zero_grad()
    if step.runtime.processes > 1:  # GPUs round differently, and all must train on one loss
        for tensor in objective.state_dict().values():
            dense = tensor.contiguous()
            distributed.broadcast(dense, 0)
            tensor.copy_(dense)
    return time.perf_counter() - rehearsal.started


class _RunRehearsal(Rehearsal):
    def __init__(
        self,
        objective: Objective,
        step: ForwardStep,
        windows: Windows,
        options: TrainingOptions,
        folder: RunFolder | None,
    ) -> None:
        in_time_order = windows.positions().cpu().argsort(stable=True)  # several series lie end to end

        def forward(indices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            batch = windows.gather(in_time_order[indices.cpu()])
            return step(batch.history, context_of(batch)), batch.label, step.targets_of(batch.history)

        super().__init__(step.model, forward, len(windows), options.learning_rate)
        self._objective, self._runtime, self._folder = objective, step.runtime, folder
        self._seed, self._most_steps = options.seed, options.max_steps
        self._loops, self.started = 0, time.perf_counter()

    def steps(self, count: int) -> Iterator[int]:
        count = min(count, self._most_steps or count)
        self._loops += 1
        loop, name, first = self._loops, self._objective.name, 0
        path = self._folder.state(f"rehearsal{loop}") if self._folder else None
        if path and path.exists():
            tensors, facts = read_tensors(path)
            self._objective.load_state_dict(tensors)
            first, self.started = facts["steps"], time.perf_counter() - facts["seconds"]
            self._runtime.say(f"Resuming {name} after step {first} of {count}.")
        saved = time.perf_counter()
        for step in tqdm(
            range(first, count),
            desc=f"Learning {name}",
            total=count,
            initial=first,
            bar_format="{desc} {bar} {percentage:3.0f}%, {elapsed} spent, {remaining} left",
            disable=self._runtime.quiet or None,
            leave=False,
        ):
            # Every stream restarts from the seed and the step, so the step's number is all of their state.
            seed_everything(derive_seed(self._seed, 0, loop, step))
            yield step
            now = time.perf_counter()
            if (
                path
                and self._runtime.is_main_process
                and (now - saved >= _SECONDS_BETWEEN_SAVES or step + 1 == count)
            ):
                write_tensors(path, self._objective.state_dict(), steps=step + 1, seconds=now - self.started)
                saved = now
        seed_everything(derive_seed(self._seed, 0, loop, count))
