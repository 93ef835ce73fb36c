"""Settling a training file's clock, from its flags and its stamps."""

from dataclasses import replace

import pandas as pd

from distdf.data_provider.cleaning.aggregation import aggregate, aggregation_step, are_readings
from distdf.data_provider.cleaning.infer_frequency import fiscal_months, learn_grid, learn_step
from distdf.data_provider.cleaning.regularise import is_uneven
from distdf.data_provider.cleaning.rows import Rows, begins
from distdf.data_provider.errors import DataError
from distdf.data_provider.frequency.marks import marks_freq
from distdf.data_provider.frequency.steps import Step, infer_step, parse_step
from distdf.data_provider.options import DataOptions
from distdf.data_provider.tables.layout import Layout, anchor_at


def set_clock(
    rows: Rows, layout: Layout, options: DataOptions, notes: list[str], stated: Step | None = None
) -> tuple[Rows, Layout]:
    """The rows, aggregated if that was asked for, and the layout with its clock.

    `stated` is the step that the file itself declares.
    """
    is_dated, absent = isinstance(rows.stamps, pd.DatetimeIndex), options.absent
    step = _given_step(rows, options)
    if step and options.aggregate:
        if not absent and options.aggregate == "sum" and not are_readings(rows.sample()):
            absent = "zero"
        origin = None if options.step or options.freq else rows.stamps[:1]
        rows = aggregate(rows, step, options.aggregate, origin, notes)
    sample = rows.sample()
    continues = ~begins(sample.series)[1:]
    if not step and stated and stated.is_monthly:  # months alone can be mistaken for days
        step = stated
    fiscal = None if step else fiscal_months(sample.stamps)
    step = Step(1, "MS") if fiscal else step or learn_step(sample.stamps, continues)
    if step is None and is_dated:
        raise DataError("Too few rows: no series has two different times.")
    step, grid = step or Step(1, "number"), None
    if options.aggregate or not options.step:
        grid = fiscal or learn_grid(sample.stamps, continues, step)
    if absent == "zero":  # then a closed day is a day without sales
        step = Step(1, "D") if step.unit == "B" and not options.step else step
        grid = grid if grid and grid.cycle in ("month", "quarter") else None
    if not absent and not options.step and is_uneven(sample, grid or step):
        absent, grid = "skip", None
        notes.append(
            "Its times are too uneven for a step, so rows are taken as they come and forecast dates are "
            "rough. For a true step, add --step (h, D, W…) with --aggregate sum or --aggregate mean."
        )
    freq = marks_freq(options.freq) if options.freq else step.freq
    return rows, replace(
        layout,
        step=step,
        grid=grid,
        freq=freq if is_dated else None,
        season=(grid or step).season,
        anchors=(anchor_at(rows.stamps, int(rows.stamps.argmin()), 0),),
        absent=absent or "missing",
        is_sparse=bool(grid) or infer_step(sample.stamps, continues) != step,
    )


def _given_step(rows: Rows, options: DataOptions) -> Step | None:
    if options.aggregate:
        step = aggregation_step(rows.sample(), options)
    else:
        step = parse_step(options.step) if options.step else None
    is_dated = isinstance(rows.stamps, pd.DatetimeIndex)
    if step and is_dated == (step.unit == "number"):
        wanted = (
            "a step with a unit, such as h, D or MS" if is_dated else "dates, or a plain number as the step"
        )
        raise DataError(f"A step of {step} does not suit its times. It needs {wanted}.")
    return step
