"""A combination as format 2 stored it, turned into today's. It goes on forecasting as it did."""

import dataclasses
from typing import Any

import numpy as np

from distdf.exp.autoforecast.panel import Method

_METHOD = Method(has_events=False, starts_at_launch=False, shapes_intervals=False, most_disagreement=None)


def convert(arrays: dict[str, np.ndarray], facts: dict[str, Any]) -> None:
    if "method" in facts:
        return
    facts |= {"method": dataclasses.asdict(_METHOD), "treatment": {}, "pretrained": {}}
    arrays["blend/growth"] = np.tile(arrays["blend/growth"], (len(arrays["blend/sizes"]), 1))
    for name in {"Theta", "STL+ETS", "ETS"} & set(facts["candidates"]):
        arrays[f"{name}/by_statsmodels"] = np.array([True])
    for name in {"Ridge", "PhaseMLP"} & set(facts["candidates"]):
        arrays[f"{name}/most_known"] = np.array([np.iinfo(np.int64).max])
