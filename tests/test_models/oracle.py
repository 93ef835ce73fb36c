"""Load a case computed with a reference implementation into one of our models."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import torch
from einops import rearrange

from distdf.models import Context, Shape, build_model, load_model

FOLDER = Path(__file__).resolve().parents[1] / "oracles" / "models"

RENAMES = [
    (r"^block(\d)", r"blocks.\1"),
    (r"^layer(\d)", r"layers.\1"),
    (r"^(encoder|decoder|shrink)(\d)", r"\1.\2"),
    (r"^(hour|day)_table", r"tables.\1.spectra"),
    (r"^scale(\d)", r"affines.\1"),
    (r"^input_norm", "affine"),
    (r"(within|resample|across|expand|reduce|season|trend|predict|carry|regress)(\d)", r"\1.\2"),
    (r"(down|causal|up)(12|16)", r"branches.\2.\1"),
    (r"residual(\d)", r"residuals.\1"),
    (r"attn", "attention"),
    (r"ff_in", "feed_forward.widen"),
    (r"ff_out", "feed_forward.narrow"),
    (r"ff_norm", "feed_forward_norm"),
    (r"\.gain$", ".weight"),
    (r"\.shift$", ".bias"),
]


def rename(name):
    for pattern, replacement in RENAMES:
        name = re.sub(pattern, replacement, name)
    return name


def stack_projections(weights):
    for name in [name for name in weights if ".query." in name]:
        parts = [weights.pop(name.replace("query", part)) for part in ("query", "key", "value")]
        weights[name.replace("query", "project")] = torch.cat(parts)


def arrange_head_by_token(weights, model):
    weights["head.weight"] = rearrange(weights["head.weight"], "t (d n) -> t (n d)", d=model.options.d_model)


def arrange_patchtst(weights, model):
    arrange_head_by_token(weights, model)
    weights["final_norm.num_batches_tracked"] = torch.tensor(0)


def arrange_micn(weights, model):
    for name, weight in weights.items():
        if name.endswith(("down.weight", "merge.weight")):
            weights[name] = rearrange(weight, "out inner tap -> out (tap inner)")
        elif name.endswith("up.weight"):
            weights[name] = rearrange(weight, "inner out tap -> (tap out) inner")
        elif name.endswith("causal.weight"):
            weights[name] = rearrange(weight.flip(-1), "out inner lag -> lag out inner")[
                : len(model.get_parameter(name))
            ]


def arrange_scinet(weights, model):
    for name in [name for name in weights if name.startswith("tree")]:
        tree, rest = name.removeprefix("tree").split(".", 1)
        nodes = weights.pop(name)
        for level in range(4):
            for stage, filters in (("rescale", slice(0, 2)), ("correct", slice(2, 4))):
                # Ours are ordered by the half that they read; the first filter of a stage reads the odd one.
                chosen = nodes[2**level - 1 : 2 ** (level + 1) - 1, filters].flip(1)
                weights[f"trees.{tree}.levels.{level}.{stage}.{rest}"] = chosen.flatten(0, 2)
    for name in [name for name in weights if name.startswith("readout")]:
        weights[f"readouts.{name[-1]}.weight"] = weights.pop(name)


def arrange_cyclenet(weights, model):
    weights["cycle_table"] = weights["cycle_table"].T


def arrange_informer(weights, model):
    if not model.options.distil:
        for name in [name for name in weights if name.startswith("shrink")]:
            del weights[name]
    for name, own in model.state_dict().items():
        if name.endswith(("sample", "num_batches_tracked")):
            weights.setdefault(name, own)


def arrange_autoformer(weights, model):
    del weights["encoder_norm.bias"], weights["decoder_norm.bias"]
    for name, weight in weights.items():
        if name.endswith("trend.weight"):
            weights[name] = rearrange(weight, "out inner tap -> out (tap inner)")


ARRANGERS = {
    "PatchTST": arrange_patchtst,
    "MICN": arrange_micn,
    "SCINet": arrange_scinet,
    "TimeXer": arrange_head_by_token,
    "CycleNet": arrange_cyclenet,
    "Informer": arrange_informer,
    "Autoformer": arrange_autoformer,
}


def load_case(name, prefix="", marks=True, **overrides):
    """The model in evaluation mode, its history and context, and every array of the case."""
    with np.load(FOLDER / f"{name}.npz") as file:
        case = {key.removeprefix(prefix): file[key] for key in file if key.startswith(prefix)}
    name, config = name.partition("_")[0], json.loads(str(case.pop("config")))
    case = {key: torch.from_numpy(value) for key, value in case.items() if not key.endswith("config")}
    flags = {field.name for field in dataclasses.fields(load_model(name).Options)}
    targets = (config["enc_in"] - 1,) if config.get("features") == "MS" else ()
    shape = Shape(config["seq_len"], config["pred_len"], config["enc_in"], 4 if marks else 0, targets=targets)
    model = build_model(name, shape, **{flag: config[flag] for flag in flags & config.keys()} | overrides)

    weights = {rename(key[2:]): value for key, value in case.items() if key.startswith("w/")}
    if not marks:
        weights = {key: value for key, value in weights.items() if not key.endswith("embed.mark")}
    stack_projections(weights)
    if name in ARRANGERS:
        ARRANGERS[name](weights, model)
    model.load_state_dict(
        {key: value[:, None] if "affine" in key else value for key, value in weights.items()}
    )

    context = Context(
        case["x_mark"][..., : shape.marks],
        case["y_mark"][:, -shape.pred_len :, : shape.marks],
        case.get("cycle", torch.zeros(len(case["x"]), dtype=torch.int64)),
    )
    if name == "MICN":  # its reference reads the history's marks from y_mark
        context = context._replace(history_marks=case["y_mark"][:, : shape.seq_len, : shape.marks])
    return model.eval(), case["x"], context, case
