"""From the flags that a user gave to a run's options: a flag beats a preset, which beats a default."""

import contextlib
import dataclasses
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from distdf._sources import is_listed
from distdf._text import suggestion
from distdf.data_provider import DataOptions, Layout
from distdf.data_provider.catalogue import CATALOGUE, price_market
from distdf.exp.errors import UsageError
from distdf.exp.methods.base import TrainingMethod
from distdf.exp.settings.code import Code
from distdf.exp.settings.components import (
    COMMON_FLAGS,
    RESERVED_FLAGS,
    component_flags,
    declares,
    find_loss,
    find_model,
    locate_loss,
    locate_model,
    own_flags,
    usable_folder,
)
from distdf.exp.settings.config import Config
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import build_options, flags_of
from distdf.exp.settings.methods import OUR_METHODS, load_method, method_file, method_flags, method_name
from distdf.exp.settings.model_dir import NOWHERE, loss_files, loss_folders, model_files
from distdf.exp.settings.objects import is_object, model_spec, objective_class, options_of, take_objects
from distdf.exp.settings.options import (
    OutputOptions,
    RuntimeOptions,
    TaskOptions,
    TrainingOptions,
    require_at_most,
)
from distdf.exp.settings.presets import FORM_FLAGS, Preset, find_preset, on_users_file
from distdf.exp.settings.upstream.checkout import Checkout
from distdf.exp.settings.upstream.commands import has_no_effect, refuse_with_advice, translate
from distdf.exp.settings.upstream.fork import find_fork
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.losses import LossError, Objective, loss_file

_MOST_LAYERS = 256


class Request:
    """Flags in any dialect, checked as far as is possible without reading the data.

    `companions` are the flags of other models and losses in the same command, which this run may lack.
    """

    def __init__(self, given: Mapping[str, Any], companions: Collection[str] = ()) -> None:
        self.given, self.objects = take_objects(given)
        name, model_dir = (str(self.given.get(flag) or "") for flag in ("model", "model_dir"))
        self._folder = usable_folder(model_dir)
        model = name if "model" in self.objects else locate_model(name or TaskOptions.model, model_dir)
        self._fork = fork = None if "model" in self.objects else find_fork(model, self._folder, self.given)
        translation = translate(fork.flags if fork else self.given)
        translation.flags.update(fork.schedule if fork else {})
        task = build_options(TaskOptions, translation.flags)
        self._ignored, self._model_defaults = translation.ignored_by(model), translation.defaults_of(model)
        self.flags = {name: value for name, value in translation.flags.items() if name not in self._ignored}
        given_loss = self.objects.get("loss")
        loss = task.loss if given_loss is not None else locate_loss(task.loss, task.model_dir)
        self.loss = objective_class(given_loss) if given_loss is not None else find_loss(loss, NOWHERE)
        self.method = self.objects.get("method")
        if task.method and not self.method:
            file = None if task.method.lower() == "none" else method_file(task.method, task.model_dir)
            self.method = file and load_method(file)
            task = dataclasses.replace(task, method=method_name(file) if file else None)
        self._shared = fork.model_flags & flags_of(self.loss.Options).keys() if fork else set()
        taken = {
            *(f"loss_{name}" for name in self._shared),
            *(flags_of(self.method.Options) if self.method else ()),
            *COMMON_FLAGS,
            *flags_of(self.loss.Options),
            *(flags_of(D3UOptions) if task.probabilistic else ()),
        }
        self.read_elsewhere = taken - self._shared  # whether or not the model reads them too
        others = {name: value for name, value in self.flags.items() if name not in taken}
        task = self._with_fork_settled(task, taken)
        if "model" in self.objects:
            self.model = model_spec(self.objects["model"], others, set(RESERVED_FLAGS))
        else:
            self.model = find_model(model, others, model_dir)
            model = model if model.endswith(".py") else self.model.path.stem
        self.task = dataclasses.replace(task, model=model, loss=_canonical_loss(loss, self.loss.name))
        self.unused = [name for name in others if name not in flags_of(self.model.Options)]
        self._refuse_unknown_flags(companions)
        self.unused += self._ignored
        if self.task.loss == "DF" and given.get("gamma") is not None and "gamma" not in self._shared:
            self.unused.append("gamma")
        self.data = build_options(DataOptions, self.flags)
        if self.task.rollout_step and self.data.features == "MS":
            raise UsageError(
                "--rollout_step feeds every channel back, and --features MS forecasts only the target. "
                "Use --features M or S."
            )
        if self.task.test_horizons and self.task.pred_len is None:
            raise UsageError("--test_horizons needs --pred_len, the longer horizon to train at.")
        # Checks every value now, before a large file is read or fetched.
        named = self.data.entry
        self.draft = self.configure(
            named.name if named else self.data.data,
            task.seq_len or 96,
            task.pred_len or task.rollout_step or 96,
        )

    @property
    def training_name(self) -> str:
        return f"{self.loss.name} + {self.method.name}" if self.method else self.loss.name

    def preset(self, benchmark: str | None, seq_len: int, pred_len: int) -> Preset:
        if declares(model := self.model.Model, "training_defaults"):
            options = build_options(self.model.Options, self._model_defaults | self.flags)
            own = {name: str(value) for name, value in model.training_defaults(options, benchmark).items()}
            return Preset(own, origin=f"{self.model.name}'s own") if own else Preset()
        if not self.task.preset or issubclass(self.model.Model, UpstreamModel):
            return Preset()
        chosen = {**self.flags, "features": self.data.features}
        form = {flag: str(chosen[flag]) for flag in FORM_FLAGS if flag in chosen}
        market = price_market(self.data.data_path) if self.data.features == "MS" else None
        dataset = benchmark if benchmark in CATALOGUE else market
        preset = find_preset(self.task.model, dataset, pred_len, seq_len, self.task.loss, form)
        if benchmark is None and self.data.data != "demo" and not self.data.is_pems:
            preset = on_users_file(preset, self.task.model)
        if self.flags.get("discrepancy", "bound") != "bound":  # the published weights are the surrogate's
            return dataclasses.replace(preset, loss_settings={}, published=False)
        return preset

    def configure(
        self, benchmark: str | None, seq_len: int, pred_len: int, layout: Layout | None = None
    ) -> Config:
        """The options, once the data has settled which benchmark it is and how long the windows are."""
        preset = self.preset(benchmark, seq_len, pred_len)
        settings = {**self._model_defaults, **preset.settings, **preset.loss_settings, **self.flags}
        if layout and self.data.features == "MS" and layout.columns[-len(layout.targets) :] != layout.targets:
            settings.setdefault("targets_last", True)  # only an upstream model file has this option
        config = Config(
            task=dataclasses.replace(self.task, seq_len=seq_len, pred_len=pred_len),
            data=self.data,
            model=options_of(self.objects.get("model")) or build_options(self.model.Options, settings),
            loss=options_of(self.objects.get("loss")) or self._loss_options(settings),
            training=build_options(TrainingOptions, settings),
            diffusion=build_options(D3UOptions, settings) if self.task.probabilistic else None,
            runtime=build_options(RuntimeOptions, settings),
            output=build_options(OutputOptions, settings),
            method=self.method and build_options(self.method.Options, settings),
        )
        depths = [
            name for name, value in vars(config.model).items() if "layers" in name and type(value) is int
        ]
        require_at_most(_MOST_LAYERS, config.model, *depths)
        if layout and config.training.draw_pairs:
            return _with_whole_windows(config, self.loss(config.loss), len(layout.columns))
        return config

    def ignored_notice(self) -> list[str]:
        flags = " and ".join(f"--{flag}" for flag in self._ignored)
        said = f"With --task_name, {self.model.name} ignores {flags}, as upstream. Without it, it obeys."
        return [said] if flags else []

    def notices(self) -> list[str]:
        """Where the model that runs may not be the one that the user has in mind."""
        name, notices = self.model.name, self.ignored_notice()
        if self._fork and (taken := self._fork.notice()):
            notices.append(taken)
        for flag in sorted(self._shared & self.flags.keys()):
            notices.append(f"--{flag} goes to {name}. That of {self.loss.name} is --loss_{flag}.")
        for part, own in (("model", self.task.model), ("loss", self.task.loss)):
            given = str(self.given.get(part) or getattr(TaskOptions, part))
            if own.endswith(".py") and not given.endswith(".py") and _is_taken(part, Path(own).stem):
                notices.append(f"--{part} {given} is your {own}. For ours, give --model_dir {NOWHERE}.")
        if self.objects:
            needs = " To open it, give `load_run` the same `model=`." * ("model" in self.objects)
            notices.append(f"an object from Python cannot be identified, so this run is never reused.{needs}")
        return notices

    def code(self) -> dict[str, Code]:
        """That of the model, the loss and any method, as they were loaded."""
        model, loss, method = self.task.model, self.task.loss, self.task.method
        code = {
            "model": Code.of_object() if is_object(model) else Code.of_model(self.model, model),
            "loss": Code.of_object() if is_object(loss) else Code.of_loss(loss),
        }
        if method:
            code["method"] = Code.of_object() if is_object(method) else Code.of_method(method)
        return code

    def names(self, code: Mapping[str, Code]) -> dict[str, str]:
        """As their files declare them. A user's never passes for one of ours."""
        names = {"model": self.model.name, "loss": self.loss.name}
        names |= {"method": self.method.name} if self.method else {}
        for part, declared in names.items():
            if (code[part].own_files or part in self.objects) and _is_taken(part, declared):
                stem = Path(getattr(self.task, part).strip("<>")).stem
                names[part] = f"{declared} (own)" if _is_taken(part, stem) else stem
        return names

    def _loss_options(self, settings: Mapping[str, Any]) -> Any:
        """An option that a fork's model has too is the model's. The loss takes it as --loss_NAME."""
        own = {name: value for name, value in settings.items() if name not in self._shared}
        own |= {name: settings[f"loss_{name}"] for name in self._shared if f"loss_{name}" in settings}
        return build_options(self.loss.Options, own)

    def _with_fork_settled(self, task: TaskOptions, taken: Collection[str]) -> TaskOptions:
        """Only the user's own method can stand in for a part of their loop."""
        is_own = self.method and (str(task.method).endswith(".py") or "method" in self.objects)
        members = vars(TrainingMethod).items() if is_own else ()
        hooks = {name for name, usual in members if getattr(self.method, name) is not usual}
        if self._fork:
            self._fork.settle(taken, task.waive, hooks)
            task = dataclasses.replace(task, model_dir=task.model_dir and str(Path(task.model_dir).resolve()))
        return dataclasses.replace(task, waive=(*task.waive, "outputs")) if "training_step" in hooks else task

    def _refuse_unknown_flags(self, companions: Collection[str]) -> None:
        name, uses_marks = self.model.name, self.model.Model.uses_marks
        excused = {*companions, *self.task.waive}
        refuse_with_advice({flag: self.flags[flag] for flag in self.unused if flag not in excused})
        strangers = {flag for flag in self.unused if not has_no_effect(flag, self.flags, name, uses_marks)}
        known = {*COMMON_FLAGS, *flags_of(D3UOptions), *companions}
        if strangers - known:
            known |= component_flags() | method_flags(self.task.model_dir)
        if strangers - known and self._folder:  # a checkout's scripts pass its own flags to every model
            known |= set(Checkout(self._folder / f"{name}.py").runner(self.flags)[1])
        if strangers - known:
            known |= own_flags(model_files(self._folder), loss_files(loss_folders(self.task.model_dir)))
        for flag in self.unused:
            if flag in strangers - known:
                raise UsageError(f"Unknown flag --{flag}.{suggestion(flag, known, '--')} See --help.")


def _with_whole_windows(config: Config, objective: Objective, channels: int) -> Config:
    """Pairs drawn apart suit only an objective that is a mean over them. Any other gets a usual batch."""
    if not (objective.couples_windows or objective.couples_channels):
        return config
    windows = max(math.ceil(config.training.batch_size / channels), TrainingOptions.batch_size)
    training = dataclasses.replace(config.training, draw_pairs=False, batch_size=windows)
    return dataclasses.replace(config, training=training)


def _canonical_loss(given: str, declared: str) -> str:
    """A name that leads to this very file. A copy of one of ours may still declare the original's."""
    if given.endswith(".py") or is_object(given):
        return given
    return declared if loss_file(declared) == loss_file(given) else str(loss_file(given))


def _is_taken(part: str, name: str) -> bool:
    if part == "model":
        return is_listed(f"{name}.py")
    if part == "method":
        return (OUR_METHODS / f"{name}.py").is_file()
    with contextlib.suppress(LossError):
        return is_listed(loss_file(name).name)
    return False
