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
)
from distdf.exp.settings.config import Config
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import build_options, flags_of
from distdf.exp.settings.methods import OUR_METHODS, load_method, method_file, method_flags, method_name
from distdf.exp.settings.model_dir import loss_files, loss_folders, model_file, model_files, model_folder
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
from distdf.exp.settings.upstream.commands import has_no_effect, translate
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.losses import LossError, Objective, loss_file

_MOST_LAYERS = 256


class Request:
    """Flags in any dialect, checked as far as is possible without reading the data.

    `companions` are the flags of other models and losses in the same command, which this run may lack.
    """

    def __init__(self, given: Mapping[str, Any], companions: Collection[str] = ()) -> None:
        self.given, self.objects = take_objects(given)
        translation = translate(self.given)
        task = build_options(TaskOptions, translation.flags)
        model = task.model if "model" in self.objects else locate_model(task.model, task.model_dir)
        self._ignored, self._model_defaults = translation.ignored_by(model), translation.defaults_of(model)
        self.flags = {name: value for name, value in translation.flags.items() if name not in self._ignored}
        loss = task.loss if "loss" in self.objects else locate_loss(task.loss, task.model_dir)
        self.loss = objective_class(self.objects["loss"]) if "loss" in self.objects else find_loss(loss)
        self.method = self.objects.get("method")
        if task.method and not self.method:
            file = None if task.method.lower() == "none" else method_file(task.method, task.model_dir)
            self.method = file and load_method(file)
            task = dataclasses.replace(task, method=method_name(file) if file else None)
        taken = {
            *(flags_of(self.method.Options) if self.method else ()),
            *COMMON_FLAGS,
            *flags_of(self.loss.Options),
            *(flags_of(D3UOptions) if task.probabilistic else ()),
        }
        others = {name: value for name, value in self.flags.items() if name not in taken}
        if "model" in self.objects:
            self.model = model_spec(self.objects["model"], others, set(RESERVED_FLAGS))
        else:
            self.model = find_model(model, others)
            model = model if model.endswith(".py") else self.model.path.stem
        self.task = dataclasses.replace(task, model=model, loss=_canonical_loss(loss, self.loss.name))
        self._folder = _usable_folder(task.model_dir)
        self.unused = [name for name in others if name not in flags_of(self.model.Options)]
        self._refuse_unknown_flags(companions)
        self.unused += self._ignored
        if self.task.loss == "DF" and given.get("gamma") is not None:  # it has no term for gamma to weigh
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
            loss=options_of(self.objects.get("loss")) or build_options(self.loss.Options, settings),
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

    def notices(self) -> list[str]:
        """Where the model that runs may not be the one that the user has in mind."""
        name, notices = self.model.name, []
        if self._ignored:
            flags = " and ".join(f"--{flag}" for flag in self._ignored)
            notices.append(f"upstream never passes {flags} to {name}. A command without --task_name does.")
        if theirs := model_file(self.task.model, self._folder):
            notices.append(f"this is the zoo's {name}. For your own, give --model {theirs}")
        for folder in loss_folders(self.task.model_dir):
            if theirs := model_file(self.task.loss, folder):
                notices.append(f"this is the built-in {self.loss.name}. For your own, give --loss {theirs}")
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

    def _refuse_unknown_flags(self, companions: Collection[str]) -> None:
        name, uses_marks = self.model.name, self.model.Model.uses_marks
        strangers = {flag for flag in self.unused if not has_no_effect(flag, self.flags, name, uses_marks)}
        known = {*COMMON_FLAGS, *flags_of(D3UOptions), *companions}
        if strangers - known:
            known |= component_flags() | method_flags(self.task.model_dir)
        if strangers - known and self._folder:  # a checkout's scripts pass its own flags to every model
            known |= set(Checkout(self._folder / f"{name}.py").flag_defaults())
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


def _usable_folder(model_dir: str | None) -> Path | None:
    """A stale variable must not stop a run that does not need it. A wrong flag does."""
    with contextlib.suppress(*([] if model_dir else [UsageError])):
        return model_folder(model_dir)
    return None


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
