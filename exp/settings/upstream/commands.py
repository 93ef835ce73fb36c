"""Upstream's command lines, translated to our flags. Nothing else knows their spellings.

A command with `--task_name` takes upstream's defaults and no preset. With `--rec_lambda` or
`--auxi_lambda` it is in the dialect of the DistDF paper's code, else in Time-Series-Library's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from distdf.exp.errors import UsageError

Flags = dict[str, Any]

LONG_TERM, ZERO_SHOT = "long_term_forecast", "zero_shot_forecast"
_DEFAULTS = {
    "preset": False,
    "protocol": "upstream",
    "seq_len": 96,
    "pred_len": 96,
    "freq": "h",
    "output_metrics": True,
    "log_path": "result_long_term_forecast.txt",
}
_LIBRARY_DEFAULTS = {"seed": 2021, "output_pred": True}
_PAPER_DEFAULTS = {"seed": 2023, "drop_last": True, "lradj": "type1"}
_PAPER_SCHEDULES = {"type1": "halve", "cosine2": "cosine"}
_TYPE2_EPOCHS_ALIKE = 3  # the paper's type2 parts from Time-Series-Library's after these
_NEVER_PASSED: dict[str, dict[str, list[str]]] = {
    "ours": {},
    "library": {"PatchTST": ["patch_len", "stride"], "iTransformer": ["use_norm"], "DLinear": ["individual"]},
    "paper": {"PatchTST": ["patch_len", "stride"], "iTransformer": ["use_norm"]},
}
_RENAMED = {"fix_seed": "seed", "random_seed": "seed", "thread": "threads"}
# What to do about flags of other repositories, where nothing in the run reads them.
_ADVICE = {
    "do_predict": "Train without it, then forecast with `run.py predict --run results/<run>`",
    "use_dtw": "No DTW score is computed. Leave it out, and score pred.npy against true.npy",
    "weight_decay": "--decoupled_decay is AdamW's decay; for Adam's, give a --method with that optimiser",
    "warmup_epochs": "The rate warms up under --lradj TST (for --pct_start of training) and warm_cosine",
}

# Flags of their runner, of their other tasks and of objectives that a command does not select.
RUNNER_FLAGS = frozenset(
    [
        "num_workers",
        "gpu_type",
        "data_id",
        "test_results",
        "output_vis",
        "offload",
        "speedup_sklearn",
        *_ADVICE,
        "extra_tag",
        "seasonal_patterns",
        "mask_rate",
        "anomaly_ratio",
        "augmentation_ratio",
        "jitter",
        "scaling",
        "permutation",
        "randompermutation",
        "magwarp",
        "timewarp",
        "windowslice",
        "windowwarp",
        "rotation",
        "spawner",
        "dtwwarp",
        "shapedtwwarp",
        "wdba",
        "discdtw",
        "discsdtw",
        "auxi_mode",
        "auxi_type",
        "auxi_loss",
        "module_first",
        "joint_forecast",
        "ot_type",
        "distance",
        "reg_sk",
        "eps",
        "normalize",
        "mask_factor",
        "dilate_alpha",
        "ps_lambda",
    ]
)
# What their run.py gives every model.
MODEL_DEFAULTS: dict[str, Any] = {
    "label_len": 48,
    "d_model": 512,
    "n_heads": 8,
    "e_layers": 2,
    "d_layers": 1,
    "d_ff": 2048,
    "moving_avg": 25,
    "factor": 1,
    "distil": True,
    "dropout": 0.1,
    "embed": "timeF",
    "activation": "gelu",
    "top_k": 5,
    "num_kernels": 6,
    "channel_independence": 1,
    "use_norm": 1,
    "decomp_method": "moving_avg",
    "down_sampling_layers": 0,
    "down_sampling_window": 1,
    "down_sampling_method": None,
    "seg_len": 96,
    "patch_len": 16,
    "p_hidden_dims": (128, 128),
    "p_hidden_layers": 2,
    "expand": 2,
    "d_conv": 4,
    "output_attention": False,
    "individual": False,
    "c_out": None,
    "dec_in": None,
}
# Flags that only models we lack would read.
_MODEL_FLAGS = frozenset(
    [
        "fc_dropout",
        "padding_patch",
        "mlp_hidden",
        "mlp_drop",
        "ablation",
        "cf_p",
        "model_type",
        "use_future_temporal_feature",
        "node_dim",
        "gcn_depth",
        "gcn_dropout",
        "propalpha",
        "conv_channel",
        "skip_channel",
        "top_p",
        "pos",
        "tv_dt",
        "tv_B",
        "tv_C",
        "use_D",
    ]
)

_DISCREPANCIES = {
    "emd_per_dim": "emd",
    "mmd_linear_per_dim": "mmd_linear",
    "mmd_rbf_per_dim": "mmd_rbf",
    "kl_per_dim": "kl",
}


@dataclass(frozen=True)
class Translation:
    flags: Flags
    model_defaults: Flags  # upstream's defaults where ours differ; they apply if the model has the flag
    dialect: Literal["ours", "library", "paper"] = "ours"

    def ignored_by(self, model: str) -> list[str]:
        """The given flags that upstream never passes to this model of the zoo, although ours has them."""
        return [name for name in _NEVER_PASSED[self.dialect].get(model, []) if name in self.flags]

    def defaults_of(self, model: str) -> Flags:
        # Our TimeXer fits its patches to the history, which would silently be another network than theirs.
        fixed = {"patch_len": 16} if model == "TimeXer" and self.dialect != "ours" else {}
        return {**self.model_defaults, **fixed}


def spell_out_switches(arguments: Sequence[str]) -> list[str]:
    """Upstream's bare `--distil` turns distilling off, where any other bare switch turns its option on."""
    following = [*arguments[1:], "--"]
    return [
        "--distil=0" if word == "--distil" and after.startswith("--") else word
        for word, after in zip(arguments, following, strict=False)
    ]


def translate(given: Mapping[str, Any]) -> Translation:
    """Our flags for a command in any dialect. Those with no counterpart stay, for `has_no_effect`."""
    flags = {name: value for name, value in given.items() if value is not None}
    for theirs, ours in _RENAMED.items():
        if theirs in flags:
            flags.setdefault(ours, flags.pop(theirs))
    from_paper = "rec_lambda" in flags or "auxi_lambda" in flags
    model_defaults: Flags = {}
    if (task := flags.pop("task_name", None)) is not None:
        if task not in (LONG_TERM, ZERO_SHOT):
            raise UsageError(
                f"--task_name {task} is not offered: the tasks here are {LONG_TERM} and {ZERO_SHOT}."
            )
        if task == ZERO_SHOT:  # it only tests, and its `--is_training 0` asks for no checkpoint
            flags |= {"train_epochs": 0, "is_training": True}
        data = {} if "data_path" in flags else {"data": "ETTh1"}
        flags = {**_DEFAULTS, **data, **(_PAPER_DEFAULTS if from_paper else _LIBRARY_DEFAULTS), **flags}
        model_defaults = {"cycle": 24, "floor_at_mean": True}
        if from_paper:
            model_defaults["channel_independence"] = 0
        if task == ZERO_SHOT:
            model_defaults["point"] = "mean"  # of the nine quantiles, as their Chronos takes it
    if from_paper:
        _translate_paper_schedule(flags)
        flags |= _paper_objective(flags)
        flags.setdefault("output_mre", True)
    elif _is_on(flags.pop("use_ps_loss", 0)):
        flags |= {"loss": "PSLoss", **_mix(1, _number(flags, "ps_lambda", 3))}
    if isinstance(flags.get("data"), str):
        flags["data"] = flags["data"].removesuffix("_PCA").removesuffix("_Fourier")
    _translate_devices(flags)
    if _number(dict(flags), "augmentation_ratio", 0):
        raise _refusal("augmentation_ratio", flags["augmentation_ratio"], "Set it to 0")
    return Translation(
        flags, model_defaults, "ours" if task is None else "paper" if from_paper else "library"
    )


def has_no_effect(name: str, flags: Mapping[str, Any], model: str, uses_marks: bool) -> bool:
    """Whether `name`, which nothing in this run reads, changes nothing upstream either.

    One that would change the result upstream is refused.
    """
    value = str(flags[name])
    if name == "embed" and value != "timeF" and uses_marks:
        raise _refusal(name, value, "Use timeF")
    if name == "decomp_method" and value != "moving_avg" and model == "TimeMixer":
        raise _refusal(name, value, "Use moving_avg")
    if (
        name == "c_out"
        and value != str(flags.get("enc_in", value))
        and model in ("TimesNet", "MICN", "TimeMixer")
    ):
        raise _refusal(name, value, f"{model} forecasts every input channel: give it the value of --enc_in")
    return name in RUNNER_FLAGS or name in MODEL_DEFAULTS or name in _MODEL_FLAGS


def refuse_with_advice(flags: Mapping[str, Any]) -> None:
    """`flags` are those that nothing in the run reads."""
    for name, value in flags.items():
        if name in _ADVICE and _is_on(value):
            raise UsageError(f"--{name} is not offered here. {_ADVICE[name]}.")


def _translate_devices(flags: Flags) -> None:
    use_gpu, no_gpu = flags.pop("use_gpu", True), flags.pop("no_use_gpu", False)
    if not _is_on(use_gpu) or _is_on(no_gpu):
        flags["device"] = "cpu"
    if _is_on(flags.pop("use_multi_gpu", False)):
        flags.setdefault("devices", "0,1,2,3")
        flags.pop("gpu", None)
    elif "gpu" in flags:
        flags["devices"] = flags.pop("gpu")


def _translate_paper_schedule(flags: Flags) -> None:
    if flags.get("lradj") == "cosine":
        raise _refusal("lradj", "cosine", "With --rec_lambda or --auxi_lambda, use cosine2")
    if flags.get("lradj") == "type2" and _number(dict(flags), "train_epochs", 10) > _TYPE2_EPOCHS_ALIKE:
        flags["lradj"] = "type2_dips"
    if "lradj" in flags:
        flags["lradj"] = _PAPER_SCHEDULES.get(str(flags["lradj"]), flags["lradj"])


def _paper_objective(flags: Flags) -> Flags:
    """The objective that the paper's code would train with. The flags that select it are used up."""
    if str(flags.pop("loss", "MSE")).upper() != "MSE":
        raise UsageError("Choose the objective with --loss or with --auxi_lambda, not both.")
    mix = _mix(_number(flags, "rec_lambda", 0), _number(flags, "auxi_lambda", 1))
    if mix["gamma"] == 0:
        flags.pop("gamma", None)
        return {"loss": "DF", "loss_scale": mix["loss_scale"]}
    _choose(flags, "module_first", "1", ["1"])
    modes = ["fft_ot", "fft", "rfft", "rfft-D", "rfft-2D", "basis", "fourier_koopman", "soft_dtw"]
    mode = _choose(flags, "auxi_mode", "fft", [*modes, "dilate", "dilate_cuda"])
    if mode != "fft_ot":
        _choose(flags, "joint_forecast", "0", ["0"])
    return _objective_of_mode(mode, flags) | mix


def _objective_of_mode(mode: str, flags: Flags) -> Flags:
    if "fft" in mode and mode != "fft_ot":
        spectrum = _choose(flags, "auxi_type", "complex", ["complex", "mag"]) if mode == "rfft" else "complex"
        reduction = _choose(flags, "auxi_loss", "MAE", ["MAE", "MSE"])
        return {"loss": "FreDF", "transform": mode, "spectrum": spectrum, "reduction": reduction}
    if mode == "basis":
        _choose(flags, "auxi_type", "complex", ["pca"])
        reduction = _choose(flags, "auxi_loss", "MAE", ["MAE", "MSE"])
        fit = {"pca_dim": "all", "reinit": 0, "rank_ratio": 1, "use_weights": 0}
        return {
            "loss": "Time-o1",
            "reduction": reduction,
            **{name: flags.get(name, fit[name]) for name in fit},
        }
    # The other terms are scalars. Upstream's MAE takes their absolute value, a defect when they are negative.
    _choose(flags, "auxi_loss", "MAE", ["None", "MAE"])
    if mode == "fft_ot":
        return _distdf(flags)
    if mode == "fourier_koopman":
        return {"loss": "Koopman"}
    if mode == "soft_dtw":
        return {"loss": "Soft-DTW", "temperature": 0.1}  # their code fixes it, whatever --gamma says
    alpha = flags.pop("dilate_alpha" if mode == "dilate_cuda" else "alpha", 0.5)
    return {"loss": "DILATE", "alpha": alpha, "temperature": flags.pop("gamma", 0.01)}


def _distdf(flags: Flags) -> Flags:
    gaussian = "wasserstein_empirical_per_dim"
    distance = _choose(flags, "distance", "(unset)", [gaussian, *_DISCREPANCIES])
    common = {"loss": "DistDF", "joint": flags.pop("joint_forecast", 0)}
    if distance == gaussian:
        common["var_weight"] = flags.get("var_weight", 1)
        if _choose(flags, "ot_type", "(unset)", ["upper_bound", "exact"]) == "upper_bound":
            return {**common, "discrepancy": "bound", "ridge": flags.pop("reg_sk", 0.1)}
        if ridge := _number(flags, "reg_sk", 0.1):
            raise _refusal("reg_sk", ridge, "The exact form has no ridge here: give --reg_sk 0")
        return {**common, "discrepancy": "bures", "reference_scale": True}
    if distance == "emd_per_dim":
        _choose(flags, "normalize", "0", ["0"])
        if mask := _number(flags, "mask_factor", 0):
            raise _refusal("mask_factor", mask, "Set it to 0")
    if distance == "mmd_rbf_per_dim":
        common["bandwidth"] = flags.pop("reg_sk", 0.1)
    return {**common, "discrepancy": _DISCREPANCIES[distance], "reference_scale": True}


def _mix(mse_weight: float, term_weight: float) -> Flags:
    total = round(mse_weight + term_weight, 12)
    if min(mse_weight, term_weight) < 0 or total == 0:
        raise UsageError("--rec_lambda, --auxi_lambda and --ps_lambda cannot be negative, nor all be 0.")
    return {"gamma": term_weight / total, "loss_scale": total}


def _choose(flags: Flags, name: str, default: str, offered: list[str]) -> str:
    value = str(flags.pop(name, default))
    if value not in offered:
        raise _refusal(name, value, f"Use {' or '.join(offered)}")
    return value


def _number(flags: Flags, name: str, default: float) -> float:
    value = flags.pop(name, default)
    try:
        return float(value)
    except (TypeError, ValueError):
        raise UsageError(f"--{name} takes a number, not {value!r}.") from None


def _is_on(value: Any) -> bool:
    return str(value).lower() not in ("0", "0.0", "false", "no")


def _refusal(name: str, value: Any, fix: str) -> UsageError:
    return UsageError(f"--{name} {value} would change the result, and is not offered here. {fix}.")
