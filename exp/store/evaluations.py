"""What `evaluate` stores in a run's folder: its errors on other data, or on corrupted histories."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distdf.exp.errors import UsageError
from distdf.exp.store.run_folder import EVALUATIONS, METRICS, RunFolder
from distdf.exp.store.storage import read_json, write_json


def store_evaluation(folder: RunFolder, evaluation: Mapping[str, Any]) -> Path:
    """It replaces an earlier one under the same `conditions`."""
    digest = hashlib.sha256(json.dumps(evaluation["conditions"], sort_keys=True).encode()).hexdigest()
    path = folder.results / EVALUATIONS / f"{digest[:10]}.json"
    write_json(path, {**evaluation, "made_from": identify_weights(folder.results, folder)})
    return path


def evaluation_files(results: Path) -> list[Path]:
    return sorted((results / EVALUATIONS).glob("*.json"))


def identify_weights(results: Path, folder: RunFolder | None = None) -> dict[str, Any]:
    """Their digest, and their validation error, which also tells them apart where only results were kept."""
    facts = {"val_mse": read_json(results / METRICS).get("val_mse") if (results / METRICS).exists() else None}
    try:
        return facts | {"weights": (folder or RunFolder.open(results)).digests(["model"])["model"]}
    except (UsageError, OSError):
        return facts
