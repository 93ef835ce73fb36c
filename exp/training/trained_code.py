"""Stored weights never run in code that would forecast otherwise than the code that trained them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from distdf._text import some_of
from distdf.exp.errors import UsageError
from distdf.exp.settings.code import Code
from distdf.exp.store.migrations import code_record, is_as_stored
from distdf.exp.store.provenance import changes_since, edited_files, record_in
from distdf.exp.store.run_folder import OWN_CODE, RunFolder
from distdf.exp.training.witness import forecasts_as_before
from distdf.models import Forecaster


def require_same_files(stored: Mapping[str, Any], folder: RunFolder, code: Code) -> None:
    """The user's source files of the model, wherever they lie now, and the other files that it read."""
    record = code_record(stored)
    sources, read = (record[kind].get("model", {}) for kind in ("own_files", "own_reads"))
    present = [Path(file) for file in (*code.own_files, *code.opened())]
    changed = [name for name, was in sources.items() if not any(is_as_stored(own, was) for own in present)]
    if changed := changed + edited_files(read):
        copy = folder.checkpoints / OWN_CODE
        raise UsageError(
            f"Your code has changed since {folder.name} was trained: {some_of(changed)}. Restore it, or "
            "train again." + (f" {copy} has the source files as they were." if copy.exists() else "")
        )


def require_same_forecast(model: Forecaster, folder: RunFolder, device: torch.device, is_own: bool) -> None:
    """An upgrade, of our code or of a package, passes if the loaded model still forecasts as it did."""
    record = record_in(folder.checkpoints) or {}
    if not record.get("witness", {}).get("values"):
        return
    changes = changes_since(record, ["model"])
    if (changes or is_own) and not forecasts_as_before(model, device, record["witness"]):
        raise UsageError(
            f"With the code as it is now, the weights of {folder.name} forecast otherwise than when they "
            f"were trained. {''.join(f'{change} ' for change in changes)}Restore it, or train again."
        )
