"""One run as a report sees it: what it measured, and everything that could have changed the result."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from distdf.exp.errors import UsageError
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.store.run_folder import CONFIG, METRICS
from distdf.exp.store.storage import read_json

FINISHED, DIVERGED, UNFINISHED = "finished", "diverged", "unfinished"
BASELINE = "DF"
ERRORS = ("mse", "mae", "crps", "crps_sum", "crps_sum_d3u")
_MEASURES = (*ERRORS, "val_mse", "best_epoch", "epochs", "training_seconds")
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
    code: str = ""
    command: str = ""
    folder: Path | None = None
    shorter: tuple["Run", ...] = ()  # the same training, scored at its `--test_horizons`

    @property
    def is_trial(self) -> bool:
        return bool(self.protocol.get("max_steps")) or self.protocol.get("eval_stride", "1") != "1"

    @property
    def cut_from(self) -> str:
        """The horizon that it was trained at, if that is longer than the one scored."""
        trained_at = self.settings.get("trained_at", "")
        return "" if trained_at == str(self.pred_len) else trained_at

    @property
    def all_settings(self) -> dict[str, str]:
        return {**self.loss_settings, **self.settings}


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
    options, code = config["options"], config["code"]
    # A run from before an option existed had its default.
    task, training = options["task"], asdict(TrainingOptions()) | options["training"]
    seed = int(training.pop("seed"))
    training.pop("log_discrepancy", None)  # only observes
    protocol = {
        "features": options["data"]["features"],
        "split": "/".join(str(part["rows"]) for part in config["data"]["splits"].values()),
        "max_steps": training.pop("max_steps"),
        "eval_stride": training.pop("eval_stride"),
        "rollout_step": task["rollout_step"],
        "probabilistic": task["probabilistic"],
    }
    settings = {
        **({"follow_level": False} if task["model"] == "DLinear" else {}),
        **options["model"],
        **training,
        **(options.get("diffusion") or {}),
        "marks": config["data"]["marks"],
        "precision": config["ran_on"]["precision"],
    }
    plug_in = {
        part: {f"{part}_code": code[part]} if task[part].endswith(".py") else {} for part in ("model", "loss")
    }
    status = UNFINISHED if stored is None else stored["status"]
    return Run(
        dataset=str(config["data"]["name"]),
        model=plain_name(task["model"]),
        loss=loss_label(task["loss"], options["loss"]),
        seq_len=int(task["seq_len"]),
        pred_len=int(task["pred_len"]),
        seed=seed,
        status=status,
        protocol={**_spelled(protocol), "data": config["data"]["hash"][:12]},
        settings=_spelled(settings) | plug_in["model"],
        loss_settings=_spelled(options["loss"]) | plug_in["loss"],
        metrics=_measures(stored) if stored and status != DIVERGED else {},
        benchmark=_standard_benchmark(config),
        code=f"{code['model']} {code['loss']}",
        command=str(config["command"]),
        folder=folder,
    )


def _with_shorter(run: Run, horizons: Mapping[str, Mapping[str, Any]]) -> Run:
    run = replace(run, settings={**run.settings, "trained_at": str(run.pred_len)})
    shared = {name: value for name, value in run.metrics.items() if name not in (*ERRORS, "val_mse")}
    shorter = (
        replace(run, pred_len=int(horizon), metrics=shared | _measures({"status": FINISHED, **errors}))
        for horizon, errors in horizons.items()
    )
    return replace(run, shorter=tuple(shorter))


def _spelled(options: Mapping[str, Any]) -> dict[str, str]:
    return {name: spell(value) for name, value in options.items()}


def _measures(stored: Mapping[str, Any]) -> dict[str, float]:
    if stored["status"] != FINISHED:
        raise ValueError(f"its status is {stored['status']!r}")
    measures = {
        name: value
        for name in _MEASURES
        if isinstance(value := stored.get(name), int | float) and math.isfinite(value)
    }
    if not {"mse", "mae"} <= measures.keys():
        raise ValueError(f"{METRICS} lacks a finite MSE or MAE")
    return measures


def _standard_benchmark(config: Mapping[str, Any]) -> str | None:
    data = config["options"]["data"]
    altered = data["features"] != "M" or any(
        data.get(name) for name in ("split", "columns", "na_values", "id_col")
    )
    if altered or not config["data"]["is_standard"]:
        return None
    name = config["data"]["benchmark"]
    has_own_split = name.startswith(("ETT", "PEMS"))  # read as custom, these get another
    return None if has_own_split and data["data"] in (None, "custom") else name
