"""Proposing and pruning a study's trials, with Optuna."""

import itertools
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from distdf.exp.errors import import_extra
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.space import Choices, Range, Space
from distdf.exp.training.runtime import derive_seed

optuna = import_extra("optuna", "tune")
optuna.logging.set_verbosity(optuna.logging.WARNING)

_TRIALS_BEFORE_MODELLING = 5
_TRIALS_BEFORE_PRUNING = 3
_FIRST_PRUNED_EPOCH = 3


@dataclass
class Trial:
    flags: Flags  # the searched ones
    status: Literal["finished", "pruned", "diverged", "refused"] = "finished"
    val_mse: list[float] = field(default_factory=list)  # by epoch; with quantiles, the pinball loss


class Sampler:
    """Advice on the next trial, from the seed and the trials so far alone, so a study resumes exactly."""

    def __init__(self, space: Space, seed: int, trials: Sequence[Trial]) -> None:
        self.space, self.seed, self.trials = space, seed, trials
        self._distributions = {name: _distribution(dimension) for name, dimension in space.items()}
        self._study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(
                seed=derive_seed(seed, len(trials)), n_startup_trials=_TRIALS_BEFORE_MODELLING
            ),
            pruner=optuna.pruners.MedianPruner(_TRIALS_BEFORE_PRUNING, _FIRST_PRUNED_EPOCH),
        )
        self._study.add_trials([self._frozen(trial) for trial in trials])

    def propose(self) -> Flags | None:
        """The next trial's flags, or None when a finite space is used up."""
        choices = [dimension.values for dimension in self.space.values() if isinstance(dimension, Choices)]
        if len(choices) < len(self.space):
            sampled = self._study.ask(self._distributions).params
            return {name: _readable(sampled[name], dimension) for name, dimension in self.space.items()}
        grid = [dict(zip(self.space, values, strict=True)) for values in itertools.product(*choices)]
        random.Random(self.seed).shuffle(grid)  # the estimator would repeat itself on a finite grid
        tried = [trial.flags for trial in self.trials]
        return next((flags for flags in grid if flags not in tried), None)

    def should_prune(self, trial: Trial) -> bool:
        return self._study.pruner.prune(self._study, self._frozen(trial))

    def _frozen(self, trial: Trial) -> Any:
        inside = {name: value for name, value in trial.flags.items() if value in self.space[name]}
        finished, states = trial.status == "finished", optuna.trial.TrialState
        scores = [] if trial.status == "diverged" else trial.val_mse  # none: the worst of all
        return optuna.trial.create_trial(
            state=states.COMPLETE if finished else states.PRUNED,
            value=min(scores) if finished else None,
            params=inside,  # the preset may lie outside the space
            distributions={name: self._distributions[name] for name in inside},
            intermediate_values=dict(enumerate(itertools.accumulate(scores, min), 1)),
        )


def _readable(value: Any, dimension: Choices | Range) -> Any:
    """A sampled number at three digits: more would only make the winner's command hard to read."""
    if isinstance(dimension, Range) and isinstance(value, float):
        return min(max(float(f"{value:.3g}"), dimension.low), dimension.high)
    return value


def _distribution(dimension: Choices | Range) -> Any:
    kinds = optuna.distributions
    if isinstance(dimension, Choices):
        return kinds.CategoricalDistribution(dimension.values)
    kind = kinds.IntDistribution if isinstance(dimension.low, int) else kinds.FloatDistribution
    return kind(dimension.low, dimension.high, log=dimension.log)
