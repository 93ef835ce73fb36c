"""What earlier releases stored, turned into today's form. No other module of `exp` knows an old format.

A `Layout` is migrated by its own `from_dict`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distdf._reads import file_digest
from distdf._sources import digest_of
from distdf.data_provider import Table
from distdf.exp.settings.config import Config
from distdf.exp.store.storage import read_facts

if TYPE_CHECKING:  # it imports torch, which a report does without
    from distdf.exp.settings.code import Code


def code_record(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A config.json with `shipped_code`, `own_code`, `own_files`, `own_reads` and `own_packages`.

    Formats 1 and 2 have one digest a part. It is that of its file, except for an upstream model.
    """
    task, code = stored.get("options", {}).get("task", {}), stored.get("code", {})
    own = {part: digest for part, digest in code.items() if task.get(part, "").endswith(".py")}
    files = {part: {task[part]: digest} for part, digest in own.items() if len(digest) == len(digest_of([]))}
    return {
        "shipped_code": None,
        "own_code": own,
        "own_files": files,
        "own_reads": {},
        "own_packages": {},
        **stored,
    }


def is_as_stored(file: Path, digest: str) -> bool:
    """Before format 4, a source file's digest was that of its bytes, comments too."""
    return file_digest(file) == digest or (file.suffix == ".py" and digest_of([file.read_bytes()]) == digest)


def earlier_names(
    config: Config, table: Table, inputs: Mapping[str, Any], code: Mapping[str, "Code"]
) -> list[str]:
    """The names that earlier formats gave this very training, the latest first.

    Format 1 had no rules for users' files. Its scores are stale, but its weights are those of a training.
    """
    by_bytes = {
        part: digest_of(own.own_files.values()) + own.flag_defaults
        for part, own in code.items()
        if own.own_files
    }
    format_3 = {**inputs, "code": inputs["code"] | by_bytes}
    format_1 = {name: value for name, value in format_3.items() if name != "rules"}
    had_format_1 = len(table.series) == 1 and not table.layout.known_names
    return [
        config.run_name(table.name, own) for own in ([format_3, format_1] if had_format_1 else [format_3])
    ]


def state_gave(metrics: Mapping[str, Any], state: Path) -> bool:
    """Whether that training gave these metrics. Before format 4, they have no digest of its weights."""
    if not state.exists():
        return True
    facts = read_facts(state)
    return facts["status"] == "finished" and any(
        record.get("val_mse") == metrics["val_mse"] for record in facts["history"]
    )


def combination(arrays: dict[str, np.ndarray], facts: dict[str, Any]) -> tuple[dict[str, np.ndarray], dict]:
    """The arrays and facts of a combination's file. Those of format 2 lack a `method`."""
    if "method" in facts:
        return arrays, facts
    arrays = {"run/backtests": np.empty(0), "blend/mean_weights": arrays["blend/weights"], **arrays}
    arrays["blend/growth"] = np.tile(arrays["blend/growth"], (len(arrays["blend/sizes"]), 1))
    for name in {"Ridge", "PhaseMLP"} & set(facts["candidates"]):  # they took any number of covariates
        arrays[f"{name}/most_known"] = np.array([np.iinfo(np.int64).max])
    # Holidays were covariates, and so set the width of those models' inputs. Intervals were symmetric.
    steps = {"has_events": False, "shapes_intervals": False}
    return arrays, {**facts, "method": steps, "treatment": {}, "pretrained": {}}
