"""The settings that a short command takes: published ones where they exist, else our own.

`published.csv` has the authors' scripts in our spelling. `ours.csv` has small, safe settings for other data.
"""

import csv
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

Row = dict[str, str]

# Flags that choose among a model's published rows. Where one is not given, the first row listed is taken.
FORM_FLAGS = ("features", "model_type")


@dataclass(frozen=True)
class Preset:
    settings: dict[str, str] = field(default_factory=dict)  # of the model and its training
    loss_settings: dict[str, str] = field(default_factory=dict)
    origin: str = "none: the flags' defaults"
    published: bool = False  # for exactly this model, objective, data set, history and horizon


def find_preset(
    model: str,
    dataset: str | None,
    pred_len: int,
    seq_len: int = 96,
    loss: str = "DF",
    form: Mapping[str, str] | None = None,
) -> Preset:
    """`form` has the run's values of `FORM_FLAGS`."""
    preset = _of_model(model, dataset, pred_len, seq_len, loss, form)
    # An objective that was published only with a model that we lack lends its settings to any.
    wanted = "*", loss, dataset
    lent = [row for row in _rows("published.csv") if (row["model"], row["loss"], row["dataset"]) == wanted]
    if preset.loss_settings or not lent:
        return preset
    row = min(lent, key=lambda row: abs(math.log(int(row["pred_len"]) / pred_len)))
    origin = f"{preset.origin}; {loss} as at horizon {row['pred_len']} ({row['source']})"
    return replace(preset, loss_settings=_settings(row["loss_settings"]), origin=origin)


def _of_model(
    model: str, dataset: str | None, pred_len: int, seq_len: int, loss: str, form: Mapping[str, str] | None
) -> Preset:
    rows = [row for row in _rows("published.csv") if (row["model"], row["dataset"]) == (model, dataset)]
    if not rows:
        ours = _ours()
        of_model, of_loss = ours.get(model, ours["*"]), ours.get(f"{model} with {loss}", "")
        return Preset(_settings(of_model), _settings(of_loss), f"ours; none is published for {model} here")

    def distance(row: Row) -> tuple[float, ...]:
        history = 0 if int(row["seq_len"]) == seq_len else int(row["seq_len"])
        own = _settings(row["settings"])
        return (
            sum(own.get(flag, value).lower() != value.lower() for flag, value in (form or {}).items()),
            history,
            abs(math.log(int(row["pred_len"]) / pred_len)),
            row["loss"] != loss,
            row["loss"] != "DF",
        )

    nearest = min(rows, key=distance)
    same_loss = min((row for row in rows if row["loss"] == loss), key=distance, default={})
    exact = distance(nearest)[:4] == (0, 0, 0, False)
    origin = (
        f"{'published' if exact else 'nearest published'}: {model} with {nearest['loss']} on {dataset}, "
        f"history {nearest['seq_len']}, horizon {nearest['pred_len']} ({nearest['source']})"
    )
    settings = _settings(nearest["settings"])
    settings.pop("features", None)  # it tells rows apart, and is the user's to choose
    return Preset(settings, _settings(same_loss.get("loss_settings", "")), origin, exact)


def on_users_file(preset: Preset, model: str) -> Preset:
    """A user's series may drift far from its training level, and may be a handful of rows or millions."""
    if not preset.origin.startswith("ours"):
        return preset
    return replace(preset, settings=preset.settings | _settings(_ours().get(f"{model} on a user's file", "")))


def _ours() -> dict[str, str]:
    return {row["model"]: row["settings"] for row in _rows("ours.csv")}


@functools.cache
def _rows(name: str) -> list[Row]:
    with Path(__file__).with_name(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _settings(text: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in text.split())
