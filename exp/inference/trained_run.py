"""A stored run, opened for use: its model, its scaler and how it read its data."""

import contextlib
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from distdf.data_provider import (
    READ_DIFFERENTLY,
    DataOptions,
    Layout,
    Scaler,
    Scales,
    Splits,
    Table,
    reload_table,
    split_table,
)
from distdf.exp.errors import UsageError
from distdf.exp.probabilistic.conditioner import Conditioner
from distdf.exp.probabilistic.denoiser import Denoiser
from distdf.exp.probabilistic.sampling import STAGE, Sampler
from distdf.exp.settings.code import Code
from distdf.exp.settings.components import RESERVED_FLAGS, find_model
from distdf.exp.settings.config import COMMON_SECTIONS, Config
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import build_options
from distdf.exp.settings.model_dir import NOWHERE, VARIABLE, model_file, model_folder
from distdf.exp.settings.objects import is_object, model_spec
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.exp.store.provenance import changes_since, warn
from distdf.exp.store.run_folder import COMBINATION, CONFIG, SCALER, SCALES, RunFolder
from distdf.exp.store.storage import read_json, read_tensors
from distdf.exp.training.building import build_forecaster, load_pretrained, shape_of, with_quantiles
from distdf.exp.training.forward import ForwardStep, evaluation_batch_size
from distdf.exp.training.hardware import choose_device
from distdf.exp.training.runtime import Runtime, same_random_streams, seed_everything
from distdf.exp.training.trained_code import require_same_files, require_same_forecast
from distdf.exp.training.weights import load_weights
from distdf.models import Forecaster, ModelSpec, Shape


class TrainedRun:
    """The best weights of a run, in evaluation mode and in float32. `step` forecasts standardised windows."""

    def __init__(self, folder: RunFolder, device: str = "auto", model: Any = None) -> None:
        self.folder, self.stored = folder, read_json(folder.results / CONFIG)
        if self.stored.get("kind") == COMBINATION:
            raise UsageError(
                f"{folder.results} combines several forecasters, and this needs one trained model. "
                "It works with `run.py predict`."
            )
        warn(f"{folder.name}: {line}" for line in changes_since(self.stored, ()))
        options = self.stored["options"]
        self.spec = _spec_of(options, model)
        self.config = Config(
            **{name: build_options(section, options[name]) for name, section in COMMON_SECTIONS.items()},
            model=build_options(self.spec.Options, options["model"]),
            loss=None,  # forecasting needs no objective, so the run opens without a plug-in loss's file
            diffusion=options["diffusion"] and build_options(D3UOptions, options["diffusion"]),
        )
        self.layout = Layout.from_dict(self.stored["data"]["layout"])
        self.targets = self.layout.target_channels
        scaler = read_json(folder.checkpoints / SCALER)
        self.scaler = Scaler(**{name: np.array(values) for name, values in scaler.items()})
        on_users_file = not self.layout.follows_benchmark
        self.scales = Scales.from_dict(read_json(folder.checkpoints / SCALES)) if on_users_file else None
        self.runtime = Runtime(choose_device(device))
        self.shape = shape_of(self.config, self.layout, self.stored["data"]["marks"])
        name = self.config.task.model
        self.is_own = model is not None or name.endswith(".py")
        if model is None:
            require_same_files(self.stored, folder, Code.of_model(self.spec, name))
        self.model = self.model_for(self.shape)
        require_same_forecast(self.model, folder, self.runtime.device, self.is_own)
        self.step = ForwardStep(self.model, self.shape, self.targets, self.runtime, not self.is_own)

    def model_for(self, shape: Shape) -> Forecaster:
        """The run's model, built for `shape`, with its weights. A `UsageError` if they do not fit that."""
        with contextlib.ExitStack() as as_when_trained:
            if issubclass(self.spec.Model, UpstreamModel):  # it may draw or read what its weights do not hold
                as_when_trained.enter_context(self._where_started())
                as_when_trained.enter_context(same_random_streams(self.runtime.device))
                seed_everything(self.config.training.seed)
            model = build_forecaster(self.spec, self.config, shape, self.runtime.device)
        model = with_quantiles(model, self.stored.get("quantiles", ())).to(self.runtime.device)
        origin = dict(self.stored.get("pretrained", {}))
        if origin:
            del origin["has_seen_data"]
            with self._where_started():
                load_pretrained(model, self.runtime, origin)
        weights = self.weights("model").items()
        own = {name.removeprefix("model."): tensor for name, tensor in weights if name.startswith("model.")}
        load_weights(model, own, self.folder)
        return model.eval()

    def batch_size(self, model: Forecaster) -> int:
        """How many windows `model`, which is this run's for some shape, forecasts at a time."""
        return evaluation_batch_size(model.shape, self.config.training.batch_size, model, self.runtime.device)

    def weights(self, stage: str) -> dict[str, Any]:
        if not self.folder.weights(stage).exists():
            raise UsageError(
                f"{self.folder.results} has no trained {stage} yet. Finish it: {self.stored['command']}"
            )
        return read_tensors(self.folder.weights(stage))[0]

    def data(self) -> tuple[Table, Splits]:
        """The table that the run was trained on, read again, and its splits."""
        options = self.config.data
        with self._where_started():
            table = reload_table(options, self.layout)
        if table.digest != self.stored["data"]["hash"]:
            if self.layout.from_earlier_reader:
                raise UsageError(f"{table.name} is not as {self.folder.name} knew it. {READ_DIFFERENTLY}")
            raise UsageError(
                f"{table.name} has changed since {self.folder.name} was trained. Restore it, or train again."
            )
        return table, self.split(table, options)

    def split(self, table: Table, options: DataOptions) -> Splits:
        """Any other table than the run's own is standardised on its own training rows."""
        own = self.scales if table.digest == self.stored["data"]["hash"] else None
        return split_table(table, options, self.shape.seq_len, self.shape.pred_len, self.runtime.device, own)

    def _where_started(self) -> contextlib.AbstractContextManager[None]:
        """Work in the folder that the training started in, where its relative paths start."""
        started_in = Path(self.stored["working_directory"])
        return contextlib.chdir(started_in if started_in.is_dir() else ".")


def _spec_of(options: dict[str, Any], given: Any) -> ModelSpec:
    name = options["task"]["model"]
    if given is not None:
        return model_spec(given, options["model"], set(RESERVED_FLAGS))
    if is_object(name):
        raise UsageError(
            f"This run's model, {name[1:-1]}, was given from Python, and its code is not stored. Open it "
            f"with load_run(folder, model={name[1:-1]}), or train from a file to use the command line."
        )
    if not name.endswith(".py"):  # it is the zoo's, whatever the current folder holds
        return find_model(name, options["model"], NOWHERE)
    # A file that has moved is looked for in the user's folder of models. It may need its checkout.
    stem = PureWindowsPath(name).stem  # which reads either kind of slash
    file = name if Path(name).is_file() else model_file(stem, model_folder())
    if not file:
        raise UsageError(
            f"There is no model file {name} any more. Set ${VARIABLE} to the checkout with {stem}.py."
        )
    checkout = Path(options["task"].get("model_dir") or "")
    is_there = checkout.is_absolute() and checkout.is_dir()
    return find_model(str(file), options["model"], str(checkout) if is_there else None)


def load_run(
    run: str | Path, checkpoints: str | Path | None = None, device: str = "auto", model: Any = None
) -> TrainedRun:
    """Open `results/<run>`. One that was given a class or an object as its `model` needs that again."""
    return TrainedRun(RunFolder.open(run, checkpoints), device, model)


def load_sampler(run: TrainedRun) -> Sampler:
    """The sampler of a run that was trained with `--probabilistic D3U`, seeded with the run's seed."""
    weights, options = run.weights(STAGE), run.config.diffusion
    assert options is not None
    options = options.settled(not run.layout.follows_benchmark)
    conditioner = Conditioner(run.model, run.step, options.use_pretraining_condition)
    denoiser = Denoiser(options, run.shape.pred_len, conditioner.feature_width(), run.step.target_count)
    load_weights(denoiser.to(run.runtime.device), weights, run.folder)
    return Sampler(conditioner, denoiser, options, run.config.training.seed)
