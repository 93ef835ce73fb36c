"""A combination as format 2 stored it, turned into today's."""

from typing import Any

import numpy as np


def upgraded(arrays: dict[str, np.ndarray], facts: dict[str, Any]) -> tuple[dict[str, np.ndarray], dict]:
    """The arrays and facts of a combination's file, as format 3 has them. Later ones pass unchanged."""
    if "method" in facts:
        return arrays, facts
    arrays = {"run/backtests": np.empty(0), "blend/mean_weights": arrays["blend/weights"], **arrays}
    arrays["blend/growth"] = np.tile(arrays["blend/growth"], (len(arrays["blend/sizes"]), 1))
    for name in {"Ridge", "PhaseMLP"} & set(facts["candidates"]):  # they took any number of covariates
        arrays[f"{name}/most_known"] = np.array([np.iinfo(np.int64).max])
    # Holidays were covariates, and so set the width of those models' inputs. Intervals were symmetric.
    steps = {"has_events": False, "shapes_intervals": False}
    return arrays, {**facts, "method": steps, "treatment": {}, "pretrained": {}}
