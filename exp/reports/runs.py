"""One run as a report sees it: what it measured, and everything that could have changed the result."""

import contextlib
import functools
import hashlib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from distdf.data_provider import Layout
from distdf.exp.errors import UsageError
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.settings.presets import find_preset
from distdf.exp.store import provenance
from distdf.exp.store.run_folder import CONFIG, EFFICIENCY, METRICS, TUNING, WINDOW_ERRORS
from distdf.exp.store.storage import read_json

FINISHED, DIVERGED, UNFINISHED = "finished", "diverged", "unfinished"
BASELINE = "DF"
ERRORS = ("mse", "mae", "crps", "crps_sum", "crps_sum_d3u")
TUNED = "tuned"  # in the place of a look-back that was chosen on the validation split
_ZERO_SHOT = "zero-shot"  # in the place of the objective, which such a run does not use
_OF_TRAINING = ("best_epoch", "epochs", "training_seconds", "epoch_seconds")
_MEASURES = (*ERRORS, "mase", "smape", "val_mse", *_OF_TRAINING)
_COSTS = ("parameters", "multiply_adds", "inference_seconds", "peak_memory_bytes")
_USUAL_CONDITIONS = {"percent": "100", "noise": "0", "missing_rate": "0", "corruption_seed": ""}
_DISCREPANCY_LABELS = {
    "bound": "",
    "emd": "EMD",
    "mmd_linear": "MMD linear",
    "mmd_rbf": "MMD RBF",
    "kl": "KL",
}


@dataclass(frozen=True)
class Run:
    """Values in the three mappings of options are text, as `spell` gives it."""

    dataset: str
    model: str
    loss: str  # the variant's label, such as "DistDF mean only"
    seq_len: int
    pred_len: int
    seed: int
    status: str  # finished, diverged, unfinished, failed or missing
    protocol: Mapping[str, str] = field(default_factory=dict)  # what was measured, and on which data
    settings: Mapping[str, str] = field(default_factory=dict)  # the model's and the training's options
    loss_settings: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    benchmark: str | None = None  # set only if data, split and features are the standard ones
    command: str = ""
    folder: Path | None = None
    shorter: tuple["Run", ...] = ()  # the same training, scored at its `--test_horizons`
    own_code: Mapping[str, str] = field(default_factory=dict)  # digests of a user's "model" and "loss"
    has_seen_data: bool = False  # whether its model was pretrained on this data
    is_shortened: bool = False  # whether it was given less training than its preset has
    mse_by_step: tuple[float, ...] = field(default=(), repr=False)
    config: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)  # its config.json
    condition: str = ""  # its value of the flag that a table or a curve runs along
    fold: str = ""  # such as "2/3"
    tuning: Mapping[str, str] = field(default_factory=dict)  # as `search_terms` gives it
    metric_code: Mapping[str, str] = field(default_factory=dict)  # digests of a user's metrics
    windows_file: Path | None = None  # its errors by window, if they are those of `metrics`

    @property
    def history(self) -> str:
        return TUNED if "seq_len" in self.tuning else str(self.seq_len)

    @functools.cached_property
    def windows(self) -> dict[str, np.ndarray]:
        """Each metric by window, and their `overlap`. Empty if the file is missing or damaged."""
        if self.windows_file is None:
            return {}
        try:
            with np.load(self.windows_file) as stored:
                shares = {name: stored[name].astype(np.float32) for name in stored}
            shares["rmse"] = shares["mse"] / 2  # its slope: only the spread of these values is used
            errors = {name: shares[name] * self.metrics[name] for name in shares.keys() & self.metrics.keys()}
            return errors | {"overlap": shares["overlap"]}
        except (OSError, EOFError, KeyError, ValueError, BadZipFile, ZlibError):
            return {}

    @property
    def is_zero_shot(self) -> bool:
        return self.loss == _ZERO_SHOT

    @property
    def hardships(self) -> dict[str, str]:
        """The part of its protocol that makes the task harder: fewer rows, noise or missing values."""
        usual = _USUAL_CONDITIONS
        return {name: value for name, value in self.protocol.items() if value != usual.get(name, value)}

    @property
    def is_trial(self) -> bool:
        return bool(self.protocol.get("max_steps")) or self.protocol.get("eval_stride", "1") != "1"

    def with_crps(self) -> "Run":
        """A point forecast is a distribution without spread."""
        return replace(self, metrics={"crps": self.metrics["mae"], **self.metrics}) if self.metrics else self

    def as_evaluated(self, evaluation: Mapping[str, Any]) -> "Run":
        """With the errors of its point forecast that `evaluate` stored, in place of its own."""
        conditions, other = evaluation["conditions"], evaluation.get("data")
        protocol = {
            **self.protocol,
            **_spelled({name: conditions[name] for name in ("noise", "missing_rate")}),
            "probabilistic": "",
            "corruption_seed": "" if conditions["seed"] in (None, self.seed) else str(conditions["seed"]),
            **({"tested_on": other["name"], "test_data": other["hash"][:12]} if other else {}),
        }
        return replace(
            self,
            dataset=f"{self.dataset} → {other['name']}" if other else self.dataset,
            protocol=protocol,
            metrics=_measures(evaluation),
            benchmark=None,
            has_seen_data=evaluation.get("has_seen_data", self.has_seen_data),
            mse_by_step=_by_step(evaluation),
            windows_file=None,
        )

    @property
    def cut_from(self) -> str:
        """The horizon that it was trained at, if that is longer than the one scored."""
        trained_at = self.settings.get("trained_at", "")
        return "" if trained_at == str(self.pred_len) else trained_at

    @functools.cached_property
    def all_settings(self) -> dict[str, str]:
        lookback = {"seq_len": str(self.seq_len)} if self.history == TUNED else {}
        return {**self.loss_settings, **self.settings, **lookback}


def read_run(folder: str | Path) -> Run:
    """The run in a results folder. A damaged one raises UsageError."""
    folder = Path(folder)
    try:
        stored = read_json(folder / METRICS) if (folder / METRICS).exists() else None
        run = _describe(folder, read_json(folder / CONFIG), stored)
        return _with_shorter(run, stored["horizons"]) if stored and "horizons" in stored else run
    except UsageError:
        raise
    except OSError as error:
        raise UsageError(f"Cannot read {error.filename}: {error.strerror}.") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise UsageError(
            f"{folder} is damaged ({cause}). Restore it, or train again with --rerun 1."
        ) from error


def search_terms(tuning: Mapping[str, Any]) -> dict[str, str]:
    """For each flag of the search that a run won, its range and the number of trials."""
    return {name: f"{text} in {tuning['trials']}" for name, text in tuning.get("search", {}).items()}


def loss_label(name: str, options: Mapping[str, Any]) -> str:
    """An objective's name, followed by its variant as the paper's tables call it."""
    if name != "DistDF":
        return plain_name(name)
    discrepancy = str(options.get("discrepancy", "bound"))
    words = [name, _DISCREPANCY_LABELS.get(discrepancy, discrepancy)]
    mean_off, covariance_off = (spell(options.get(weight)) == "0" for weight in ("mean_weight", "var_weight"))
    if discrepancy in ("bound", "bures") and mean_off != covariance_off:
        words.append("mean only" if covariance_off else "covariance only")
    return " ".join(filter(None, words))


def plain_name(name: str) -> str:
    """A plug-in goes by its file's name, with the suffix, so that it is never taken for a built-in."""
    return Path(name).name if name.endswith(".py") else name


def spell(value: Any) -> str:
    """One spelling for a value, whether it comes from JSON or from a command line."""
    if isinstance(value, list | tuple):
        return ",".join(map(spell, value))
    try:
        return repr(float(value)).removesuffix(".0")
    except (TypeError, ValueError):
        return "" if value is None else str(value)


def _describe(folder: Path, config: dict[str, Any], stored: dict[str, Any] | None) -> Run:
    options = config["options"]
    # A run from before an option existed had its default.
    task, training = options["task"], asdict(TrainingOptions()) | options["training"]
    seed = int(training.pop("seed"))
    training.pop("log_discrepancy", None)  # only observes
    if first := training["init_from"]:  # each seed may start from its own run
        training["init_from"] = re.sub(r"_seed\d+|_[0-9a-f]{10}(_v\d+)?$", "", Path(first).name)
    fold = options["data"].get("fold") or ""
    rows = "/".join(str(part["rows"]) for part in config["data"]["splits"].values())
    rule = options["data"]["split"] or _own_split(options["data"]["data"])
    protocol = {
        "features": options["data"]["features"],
        "split": rule if fold else rows,  # the folds of one split belong together
        **_scoring(config),
        # Fine-tuning is short by design, so there the limit is a setting, and makes no trial.
        "max_steps": None if "pretrained" in config else training.pop("max_steps"),
        "eval_stride": training.pop("eval_stride"),
        "rollout_step": task["rollout_step"],
        "probabilistic": task["probabilistic"],
        "percent": training.pop("percent"),
    }
    settings = {
        **({"follow_level": False} if task["model"] == "DLinear" else {}),
        **options["model"],
        **training,
        **(options.get("diffusion") or {}),
        "marks": config["data"]["marks"],
        "precision": config["ran_on"]["precision"],
        **({"origin": _origin(config["pretrained"])} if "pretrained" in config else {}),
    }
    own_code = dict(provenance.own_code(config))
    names = {part: plain_name(task[part]) for part in ("model", "loss")} | config.get("names", {})
    loss = names["loss"] if "loss" in own_code else loss_label(names["loss"], options["loss"])
    loss_options = options["loss"]
    epochs = (stored or {}).get("epochs", training["train_epochs"])
    if epochs == 0 and (not training["train_epochs"] or "pretrained" in config):
        loss, loss_options = _ZERO_SHOT, {}
        own_code.pop("loss", None)
    plug_in = {part: {f"{part}_code": own_code[part]} if part in own_code else {} for part in names}
    if "method" in names and loss != _ZERO_SHOT:  # it stands beside the objective, as a part of the training
        loss, loss_options = f"{loss} + {names['method']}", loss_options | options["method"]
        plug_in["loss"] |= plug_in["method"]
    status = UNFINISHED if stored is None else stored["status"]
    if stored and status not in (FINISHED, DIVERGED):
        raise ValueError(f"its status is {status!r}")
    costs = _numbers(_side_file(folder / EFFICIENCY, config), _COSTS)  # config.json has the parameters
    searched = {"trials": 0, "search": {"seq_len": "by the model"}} if config.get("lookback_search") else {}
    return Run(
        dataset=str(config["data"]["name"]),
        model=str(names["model"]),
        loss=str(loss),
        seq_len=int(task["seq_len"]),
        pred_len=int(task["pred_len"]),
        seed=seed,
        status=status,
        protocol={**_spelled(protocol), "data": config["data"]["hash"][:12]},
        settings=_spelled(settings) | plug_in["model"],
        loss_settings=_spelled(loss_options) | plug_in["loss"],
        metrics=_measures(stored) | costs if stored and status != DIVERGED else {},
        benchmark=_standard_benchmark(config),
        command=str(config["command"]),
        folder=folder,
        own_code=own_code,
        has_seen_data=bool(config.get("pretrained", {}).get("has_seen_data")),
        is_shortened="pretrained" not in config and _is_shortened(config, stored or {}),
        mse_by_step=_by_step(stored or {}),
        config=config,
        fold=fold,
        tuning=search_terms(_side_file(folder / TUNING, searched)),
        metric_code={name: own["code"] for name, own in (stored or {}).get("own_metrics", {}).items()},
        windows_file=folder / WINDOW_ERRORS if stored and "point" not in stored else None,
    )


def _scoring(config: Mapping[str, Any]) -> dict[str, Any]:
    """The rules by which the data was scaled and the forecasts were scored."""
    layout = config["data"].get("layout")
    is_regular = layout is not None and not Layout.from_dict(layout).follows_benchmark
    floors = is_regular and not config["options"]["task"].get("allow_negative")
    return {"protocol": "regular" if is_regular else "benchmark", "floor": 0 if floors else None}


def _side_file(path: Path, otherwise: dict[str, Any]) -> dict[str, Any]:
    """One that a run can do without, should it be missing or damaged."""
    with contextlib.suppress(OSError, UsageError):
        return read_json(path)
    return otherwise


def _with_shorter(run: Run, horizons: Mapping[str, Mapping[str, Any]]) -> Run:
    run = replace(run, settings={**run.settings, "trained_at": str(run.pred_len)})
    shared = {name: value for name, value in run.metrics.items() if name in (*_OF_TRAINING, *_COSTS)}
    cut = replace(run, mse_by_step=(), windows_file=None)
    shorter = (
        replace(cut, pred_len=int(horizon), metrics=shared | _measures(errors))
        for horizon, errors in horizons.items()
    )
    return replace(run, shorter=tuple(shorter))


def _spelled(options: Mapping[str, Any]) -> dict[str, str]:
    return {name: spell(value) for name, value in options.items()}


def _measures(stored: Mapping[str, Any]) -> dict[str, float]:
    more = {f"coverage_{level}": share for level, share in stored.get("coverage", {}).items()}
    more |= {name: own["value"] for name, own in stored.get("own_metrics", {}).items()}
    measures = _numbers({**stored, **more}, [*_MEASURES, *more])
    if not {"mse", "mae"} <= measures.keys():
        raise ValueError(f"{METRICS} lacks a finite MSE or MAE")
    if measures.get("epochs") and "training_seconds" in measures:
        measures["epoch_seconds"] = measures["training_seconds"] / measures["epochs"]
    return measures | {"rmse": math.sqrt(measures["mse"])}


def _origin(pretrained: Mapping[str, Any]) -> str:
    """Tells pretrained weights apart that had the same name at different times."""
    return "@" + hashlib.sha256(repr(sorted(pretrained.items())).encode()).hexdigest()[:8]


def _numbers(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, float]:
    found = ((name, values.get(name)) for name in names)
    return {name: own for name, own in found if isinstance(own, int | float) and math.isfinite(own)}


def _by_step(stored: Mapping[str, Any]) -> tuple[float, ...]:
    errors = () if "point" in stored else stored.get("per_step", {}).get("mse", ())  # not of the samples
    return tuple(math.nan if error is None else float(error) for error in errors)


def _is_shortened(config: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    task, training = config["options"]["task"], config["options"]["training"]
    preset = find_preset(
        task["model"], config["data"]["benchmark"], task["pred_len"], task["seq_len"], task["loss"]
    )
    usual = asdict(TrainingOptions()) | preset.settings
    less = {name for name in ("train_epochs", "patience") if training.get(name, math.inf) < int(usual[name])}
    stopped_by = (
        "patience" if stored.get("epochs", math.inf) < training.get("train_epochs", 0) else "train_epochs"
    )
    return stopped_by in less or spell(training.get("epoch_steps")) != spell(usual["epoch_steps"])


def _standard_benchmark(config: Mapping[str, Any]) -> str | None:
    data = config["options"]["data"]
    altering = ("split", "fold", "columns", "known_cols", "na_values", "id_col", "step")
    if data["features"] != "M" or any(map(data.get, altering)) or not config["data"]["is_standard"]:
        return None
    name = config["data"]["benchmark"]
    return name if _own_split(name) == _own_split(data["data"]) else None


def _own_split(name: str | None) -> str:
    """The family of sets whose split a run with `--data name` has. Read as custom, they get another."""
    return next((family for family in ("ETTh", "ETTm", "PEMS") if str(name).startswith(family)), "")
