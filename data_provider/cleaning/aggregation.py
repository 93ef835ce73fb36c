"""Summing or averaging records to a step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.infer_frequency import learn_grid, learn_step
from distdf.data_provider.cleaning.regularise import advances
from distdf.data_provider.cleaning.rows import Rows, begins
from distdf.data_provider.errors import counted
from distdf.data_provider.frequency.steps import SECOND, Step
from distdf.data_provider.tables.table import format_stamp

RARE_SHARE = 0.1  # short steps that come more often are the rule, as a shop's Saturdays are


def are_readings(rows: Rows) -> bool:
    """Whether records come by the clock. If not they are events, and a step without one sums to 0."""
    continues = ~begins(rows.series)[1:]
    step = learn_step(rows.stamps, continues)
    if step is None:
        return False
    steps = advances(rows, learn_grid(rows.stamps, continues, step) or step)
    return bool((steps == 1).mean() > 0.9)


def aggregate(rows: Rows, step: Step, how: str, origin: pd.Index | None) -> Rows:
    """One row for each step that has records, dated by the step's start."""
    floors = step.floor(rows.stamps, origin)
    is_first = begins(rows.series, floors)
    if is_first.all():
        return replace(rows, stamps=floors)
    merged = replace(rows, stamps=floors).merged(is_first, how)
    verb, notes = "Summed" if how == "sum" else "Averaged", rows.notes
    notes.append(f"{verb} {counted(len(rows), 'record')} to {counted(len(merged), 'row')}, one for {step}.")
    has_values = ~np.isnan(rows.values).all(axis=1)
    for start in _partial_steps(rows.stamps[has_values], floors[has_values], step):
        merged.values[merged.stamps == start] = np.nan
        notes.append(f"The records cover only a part of the step from {format_stamp(start)}: it is left out.")
    if how == "sum" and are_readings(rows.sample()):
        counts = np.add.reduceat(has_values, np.flatnonzero(is_first), dtype=np.int64)
        is_short = (counts < 0.8 * np.median(counts)) & ~np.isnan(merged.values).all(axis=1)
        if 0 < is_short.mean() < RARE_SHARE:
            merged.values[is_short] = np.nan
            notes.append(f"Taken as missing, as readings were lost: {counted(is_short.sum(), 'sum')}.")
    return merged


def _partial_steps(stamps: pd.Index, floors: pd.Index, step: Step) -> list[object]:
    """The file's first and last step, if the records begin later or end earlier in them than is usual."""
    extent = pd.Series(stamps).groupby(floors).agg(["min", "max"])
    if len(extent) < 4:
        return []
    starts = extent.index
    if step.unit in ("ME", "BME"):
        starts = Step(step.size, "MS").floor(starts)
    ends = (Step(step.size, "MS") if step.is_monthly else step).after(
        starts, np.arange(len(starts)), np.ones(len(starts), np.int64)
    )
    partial = []
    for edge, idle in ((0, pd.Index(extent["min"]) - starts), (-1, ends - pd.Index(extent["max"]))):
        spare = np.asarray(idle.total_seconds() * SECOND if isinstance(idle, pd.TimedeltaIndex) else idle)
        if spare[edge] > np.quantile(spare[1:-1], 0.95) + 0.02 * step.length:
            partial.append(extent.index[edge])
    return partial
