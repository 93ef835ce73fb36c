"""From the flags that a user gave to a run's options: a flag beats a preset, which beats a default."""

import contextlib
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distdf.data_provider import DataOptions, Layout
from distdf.data_provider.catalogue import CATALOGUE, price_market
from distdf.exp.errors import UsageError, suggestion
from distdf.exp.settings.components import COMMON_FLAGS, component_flags, declares, find_model, locate_model
from distdf.exp.settings.config import Config
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import build_options, flags_of
from distdf.exp.settings.model_dir import model_file, model_folder
from distdf.exp.settings.options import OutputOptions, RuntimeOptions, TaskOptions, TrainingOptions
from distdf.exp.settings.presets import FORM_FLAGS, Preset, find_preset, on_users_file
from distdf.exp.settings.upstream.checkout import Checkout
from distdf.exp.settings.upstream.commands import has_no_effect, translate
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.losses import loss_class


class Request:
    """Flags in any dialect, checked as far as is possible without reading the data."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        translation = translate(given)
        task = build_options(TaskOptions, translation.flags)
        model = locate_model(task.model, task.model_dir)
        self._ignored, self._model_defaults = translation.ignored_by(model), translation.defaults_of(model)
        self.flags = {name: value for name, value in translation.flags.items() if name not in self._ignored}
        self.loss = loss_class(task.loss)
        taken = {
            *COMMON_FLAGS,
            *flags_of(self.loss.Options),
            *(flags_of(D3UOptions) if task.probabilistic else ()),
        }
        others = {name: value for name, value in self.flags.items() if name not in taken}
        self.model = find_model(model, others)
        self.task = dataclasses.replace(
            task, model=_canonical(model, self.model.name), loss=_canonical(task.loss, self.loss.name)
        )
        self._folder = _usable_folder(task.model_dir)
        self.unused = [name for name in others if name not in flags_of(self.model.Options)]
        self._refuse_unknown_flags()
        self.unused += self._ignored
        if self.loss.name == "DF" and given.get("gamma") is not None:  # it has no term for gamma to weigh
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
        self.draft = self.configure(
            self.data.data, task.seq_len or 96, task.pred_len or task.rollout_step or 96
        )

    def preset(self, benchmark: str | None, seq_len: int, pred_len: int) -> Preset:
        if declares(model := self.model.Model, "training_defaults"):
            own = model.training_defaults(
                build_options(self.model.Options, self._model_defaults | self.flags)
            )
            return Preset(
                {name: str(value) for name, value in own.items()}, origin=f"{self.model.name}'s own"
            )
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
        return Config(
            task=dataclasses.replace(self.task, seq_len=seq_len, pred_len=pred_len),
            data=self.data,
            model=build_options(self.model.Options, settings),
            loss=build_options(self.loss.Options, settings),
            training=build_options(TrainingOptions, settings),
            diffusion=build_options(D3UOptions, settings) if self.task.probabilistic else None,
            runtime=build_options(RuntimeOptions, settings),
            output=build_options(OutputOptions, settings),
        )

    def notices(self) -> list[str]:
        """Where the model that runs may not be the one that the user has in mind."""
        name, notices = self.model.name, []
        if self._ignored:
            flags = " and ".join(f"--{flag}" for flag in self._ignored)
            notices.append(f"upstream never passes {flags} to {name}. A command without --task_name does.")
        if not self.task.model.endswith(".py") and (theirs := model_file(name, self._folder)):
            notices.append(f"this is the zoo's {name}. For your own, give --model {theirs}")
        return notices

    def _refuse_unknown_flags(self) -> None:
        name, uses_marks = self.model.name, self.model.Model.uses_marks
        strangers = [flag for flag in self.unused if not has_no_effect(flag, self.flags, name, uses_marks)]
        known = {*COMMON_FLAGS, *flags_of(D3UOptions), *component_flags()} if strangers else set()
        if strangers and self._folder:  # a checkout's scripts pass its own flags to every model
            known |= set(Checkout(self._folder / f"{name}.py").flag_defaults())
        for flag in strangers:
            if flag not in known:
                raise UsageError(f"Unknown flag --{flag}.{suggestion(flag, known, '--')} See --help.")


def _usable_folder(model_dir: str | None) -> Path | None:
    """A stale variable must not stop a run that does not need it. A wrong flag does."""
    with contextlib.suppress(*([] if model_dir else [UsageError])):
        return model_folder(model_dir)
    return None


def _canonical(given: str, name: str) -> str:
    return str(Path(given).expanduser().resolve()) if given.endswith(".py") else name
