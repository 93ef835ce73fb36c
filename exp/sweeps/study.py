"""One study: trials that only train and validate, then one test of the winner."""

import hashlib
import itertools
import random
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from distdf.exp.errors import Diverged, UsageError, import_extra
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.settings.flags import spell_flags
from distdf.exp.store.locks import hold
from distdf.exp.store.provenance import changes_since, record_in
from distdf.exp.store.run_folder import RunFolder
from distdf.exp.store.storage import read_json, write_json
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.options import TuneOptions
from distdf.exp.sweeps.outcome import Outcome, run_or_read, silenced
from distdf.exp.sweeps.plan import Companions
from distdf.exp.sweeps.space import Choices, Range, Space, setting, space_of
from distdf.exp.training.runtime import derive_seed
from distdf.exp.training.stage import Record, stored_progress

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


class _Pruned(Exception):
    pass


def tune_and_test(
    options: TuneOptions, search: Mapping[str, str], companions: Companions, flags: Flags
) -> Outcome:
    study = Study(options, space_of(flags, search, companions), flags)
    with hold(study.folder, f"Another process is tuning in {study.folder}. Wait for it."):
        study.search()
        return study.test_winner()


class Study:
    """It lives under the checkpoints, where no report looks: `study.json`, and the best trial's weights."""

    def __init__(self, options: TuneOptions, space: Space, flags: Flags) -> None:
        self.options, self.flags, self.space = options, flags, space
        preset = Exp_Long_Term_Forecast(flags)
        self.config, self.seed, self.say = preset.config, preset.config.training.seed, preset.runtime.say
        digest = hashlib.sha256(repr([self.space, options.prune]).encode()).hexdigest()[:6]
        self.folder = preset.filing.beside(Path(self.config.output.checkpoints, "tuning"), digest)
        self._distributions = {name: _distribution(dimension) for name, dimension in space.items()}
        self._inputs = preset.filing.name
        self.trials: list[Trial] = []
        self.criterion, self.changes = preset.point.criterion, list[str]()
        self._made_by, self._earlier = preset.recorder.made_by, record_in(self.folder)

    @property
    def best(self) -> int | None:
        """The number of the finished trial with the lowest validation MSE; the earliest wins a tie."""
        finished = [number for number, trial in enumerate(self.trials) if trial.status == "finished"]
        return min(finished, key=lambda number: min(self.trials[number].val_mse), default=None)

    def search(self) -> None:
        stored = self.folder / "study.json"
        if self.config.runtime.rerun:
            stored.unlink(missing_ok=True)
            self._discard_losers()
            self._earlier = None
        if stored.exists():
            self.trials = [Trial(**trial) for trial in read_json(stored)["trials"]]
            self.changes = changes_since(self._earlier or {})
        else:  # before any trial, so that an interrupted one is known as this code's
            self._store(stored, None)
        self.say(f"Study: {self.folder}")
        preset = {name: setting(self.config, name) for name in self.space}
        while len(self.trials) < self.options.trials:
            adviser = self._adviser()
            flags = self._propose(adviser) if self.trials else preset
            if flags is None:
                self.say(f"Nothing is left to try after trial {len(self.trials)}.")
                break
            self.trials.append(self._try(Trial(flags), adviser))
            self._require_same_inputs()
            self._store(stored, self._earlier)
            self._discard_losers()
            self.say(self._trial_line(len(self.trials) - 1))

    def test_winner(self) -> Outcome:
        if self.best is None:
            raise Diverged(f"No trial of {self.folder} finished. Search lower learning rates.")
        self.say(f"Winner: {self._trial_line(self.best)}")
        winner = Exp_Long_Term_Forecast(self.flags | self.trials[self.best].flags)
        with winner.folder.locked():
            # Weights of older code would pass for today's in the winner's own folder.
            if not self.changes:
                trained = self._trial_folder(self.best) / winner.filing.name
                winner.folder.adopt(RunFolder(trained, trained), winner.point.name)
        outcome = run_or_read(winner.given)
        return replace(outcome, changes=tuple(self.changes) or outcome.changes)

    def _store(self, file: Path, earlier: Mapping[str, Any] | None) -> None:
        trials = [asdict(trial) for trial in self.trials]
        write_json(file, {"flags": self.flags, "best": self.best, "trials": trials, **self._made_by(earlier)})

    def _adviser(self) -> Any:
        """Optuna's study, from the seed and the trials so far alone, so that a search resumes exactly."""
        seed = derive_seed(self.seed, len(self.trials))
        adviser = optuna.create_study(
            sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=_TRIALS_BEFORE_MODELLING),
            pruner=optuna.pruners.MedianPruner(_TRIALS_BEFORE_PRUNING, _FIRST_PRUNED_EPOCH),
        )
        adviser.add_trials([self._frozen(trial) for trial in self.trials])
        return adviser

    def _propose(self, adviser: Any) -> Flags | None:
        """The next trial's flags, or None when a finite space is used up."""
        choices = [dimension.values for dimension in self.space.values() if isinstance(dimension, Choices)]
        if len(choices) < len(self.space):
            sampled = adviser.ask(self._distributions).params
            return {name: _readable(sampled[name], dimension) for name, dimension in self.space.items()}
        grid = [dict(zip(self.space, values, strict=True)) for values in itertools.product(*choices)]
        random.Random(self.seed).shuffle(grid)  # the estimator would repeat itself on a finite grid
        tried = [trial.flags for trial in self.trials]
        return next((flags for flags in grid if flags not in tried), None)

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

    def _require_same_inputs(self) -> None:
        """A trial on other data or code must not join the earlier ones."""
        changed = changes_since(record_in(self.folder) or {}) if not self.changes else []
        if changed or Exp_Long_Term_Forecast(self.flags).filing.name != self._inputs:
            shutil.rmtree(self._trial_folder(len(self.trials) - 1), ignore_errors=True)
            raise UsageError("The data or your code changed during the study. Tune again to start a new one.")

    def _try(self, trial: Trial, adviser: Any) -> Trial:
        place = str(self._trial_folder(len(self.trials)))
        private = {"results": place, "checkpoints": place, "rerun": False, "tensorboard": False}
        try:
            experiment = Exp_Long_Term_Forecast(self.flags | trial.flags | private)
        except ValueError as error:  # each value is valid, but they do not go together
            self.say(f"Note: {error}")
            return Trial(trial.flags, "refused")
        experiment.stages = [experiment.point]  # a later stage cannot change the validation MSE
        resumed = stored_progress(experiment.point, experiment.folder).history

        def after_epoch(record: Record) -> None:
            if record.get(self.criterion, float("nan")) < experiment.point.ceiling:
                trial.val_mse.append(record[self.criterion])
                if self.options.prune and adviser.pruner.prune(adviser, self._frozen(trial)):
                    raise _Pruned

        try:
            for record in resumed:
                after_epoch(record)
            with silenced():
                experiment.train(after_epoch)
        except _Pruned:
            trial.status = "pruned"
        except Diverged:
            trial.status = "diverged"
        return trial

    def _trial_folder(self, number: int) -> Path:
        return self.folder / f"trial{number + 1}"

    def _discard_losers(self) -> None:
        for folder in self.folder.glob("trial*"):
            if self.best is None or folder != self._trial_folder(self.best):
                shutil.rmtree(folder)

    def _trial_line(self, number: int) -> str:
        trial = self.trials[number]
        scores = trial.val_mse
        score = f", {self.criterion} {min(scores):.5f} within epoch {len(scores)}" if scores else ""
        flags = shlex.join(spell_flags(trial.flags)) + (" (the preset)" if number == 0 else "")
        return f"trial {number + 1} {trial.status}{score}: {flags.strip()}"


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
