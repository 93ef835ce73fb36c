"""What earlier releases stored, turned into today's form. No other module of `exp` knows an old format.

A `Layout` is migrated by its own `from_dict`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distdf._sources import digest_of
from distdf.data_provider import Table
from distdf.exp.settings.config import Config
from distdf.exp.store.storage import read_facts


def code_record(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A config.json with `shipped_code`, `own_code` and `own_files`.

    Formats 1 and 2 have one digest a part. It is that of its file, except for an upstream model.
    """
    task, code = stored.get("options", {}).get("task", {}), stored.get("code", {})
    own = {part: digest for part, digest in code.items() if task.get(part, "").endswith(".py")}
    files = {part: {task[part]: digest} for part, digest in own.items() if len(digest) == len(digest_of([]))}
    return {"shipped_code": None, "own_code": own, "own_files": files, **stored}


def format_1_name(config: Config, table: Table, inputs: Mapping[str, Any]) -> str | None:
    """The name that format 1 gave this very training, if it could do it. It had no rules for users' files.

    The scores of such a run are stale, but its weights are those that training would give.
    """
    if len(table.series) > 1 or table.layout.known_names:
        return None
    return config.run_name(table.name, {name: value for name, value in inputs.items() if name != "rules"})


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
