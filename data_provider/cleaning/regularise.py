"""One row for each step of the clock: merging rows that share a step, and adding those that are absent."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.rows import Rows, begins, spans
from distdf.data_provider.errors import DataError, counted
from distdf.data_provider.frequency.grid import Grid
from distdf.data_provider.frequency.steps import HOUR, Step
from distdf.data_provider.reading.limits import check_shape
from distdf.data_provider.tables.layout import Layout
from distdf.data_provider.tables.table import format_stamp

MAX_GAP = 500
MAX_GAP_OF_ZEROS = 10_000
# Beyond FREE_ROWS, a table may grow to so many times the file's rows.
MAX_GROWTH, FREE_ROWS = 20, 1_000_000
MAX_STRAY_SHARE = 0.2
_ABSENT_ROWS = {
    "skip": "Windows run across gaps.",
    "zero": "Absent rows are taken as 0 (see --absent).",
    "missing": "Absent rows are taken as missing. If no row means 0, as with sales, add --absent zero.",
}


def advances(rows: Rows, clock: Step | Grid) -> np.ndarray:
    """The steps from the row before to each row; 1 where a series begins."""
    is_first = begins(rows.series)
    steps = np.append(1, clock.count(rows.stamps[1:], rows.stamps[:-1]))
    steps[is_first] = 1
    if ((steps[1:] == 0) & (rows.stamps[1:] != rows.stamps[:-1])).any():
        # Many short distances add up to a step, which only counting from one place shows.
        starts, lengths = spans(rows.series)
        steps = np.diff(
            clock.count(rows.stamps, rows.stamps[starts + lengths // 2].repeat(lengths)), prepend=0
        )
        steps[is_first] = 1
    return steps


def is_uneven(rows: Rows, clock: Step | Grid) -> bool:
    """Whether so many different times share a step that the file has no step to speak of."""
    if isinstance(clock, Grid):
        rows = rows.where(clock.holds(rows.stamps))
    crowded = (advances(rows, clock) == 0) & begins(rows.stamps)
    return crowded.sum() > max(2, len(rows) / 20)


def one_row_a_step(rows: Rows, layout: Layout) -> Rows:
    """Without the rows outside the grid, and with the mean of those that share a step."""
    if layout.grid and not (is_held := layout.grid.holds(rows.stamps)).all():
        stray = f"{counted((~is_held).sum(), 'row')} outside the usual times, from "
        stray += format_stamp(rows.stamps[~is_held].min())
        is_recent = rows.stamps > rows.stamps.max() - pd.Timedelta(weeks=3)  # earlier hours may have differed
        is_stray = ~is_held[is_recent] if layout.grid.cycle == "week" else ~is_held
        if is_stray.all() or is_stray.sum() > max(2, MAX_STRAY_SHARE * len(is_stray)):
            raise DataError(
                f"It has {stray}. Those are {layout.grid}. Train again, with --step or only newer rows."
            )
        rows.notes.append(f"Dropped {stray}. To keep every step of the clock, give --step.")
        rows = rows.where(is_held)
    is_first = advances(rows, layout.clock) > 0
    if is_first.all():
        return _on_the_step(rows, layout)
    shared = f"{counted((~is_first).sum(), 'duplicate timestamp')}, from "
    shared += format_stamp(rows.stamps[~is_first].min())
    if (~is_first).sum() > max(4, MAX_STRAY_SHARE * len(rows)):
        raise DataError(
            f"At a step of {layout.clock} it has {shared}. Add --aggregate sum or --aggregate mean."
        )
    rows.notes.append(f"{shared}. Rows that share a step are averaged; --aggregate sum adds them up.")
    return _on_the_step(rows.merged(is_first), layout)


def _on_the_step(rows: Rows, layout: Layout) -> Rows:
    """A last row that came off the step, such as "now" in an export, must not shift the forecast's dates."""
    step = layout.step
    is_shifted_by_zone = step.unit == "us" and layout.timezone and step.size > HOUR
    if layout.grid or step.unit not in ("us", "D") or is_shifted_by_zone:
        return rows
    starts, lengths = spans(rows.series)
    last = (starts + lengths - 1)[lengths > 5]
    recent = rows.stamps[(last[:, None] - np.arange(6)).ravel()]
    phases = Step(1, step.unit).count(recent, rows.stamps[:1]).reshape(-1, 6) % int(step.size)
    last = last[(phases[:, 1:] == phases[:, 1:2]).all(axis=1) & (phases[:, 0] != phases[:, 1])]
    if not len(last):
        return rows
    ahead = np.maximum(step.count(rows.stamps[last], rows.stamps[last - 1]), 1)
    places = np.arange(len(rows))
    places[last] = len(rows) + np.arange(len(last))
    return replace(rows, stamps=rows.stamps.append(step.after(rows.stamps, last - 1, ahead))[places])


def add_absent_rows(rows: Rows, layout: Layout) -> tuple[Rows, np.ndarray]:
    """The rows with those that are absent among them, and the rows that follow a gap too long for that."""
    if layout.absent == "skip":
        _report_time(rows, layout)
        return rows, np.empty(0, np.int64)
    starts, lengths = spans(rows.series)
    absent = advances(rows, layout.clock)
    absent -= 1
    absent[:-1], absent[-1] = absent[1:], 0  # after each row
    lasts, limits = starts + lengths - 1, gap_limits(layout, lengths)
    if layout.absent == "zero" and layout.time_columns and (layout.is_dated or not layout.time_across):
        # A series that sells nothing has no rows up to the file's end either.
        behind = -layout.clock.count(rows.stamps[lasts], rows.stamps[[int(rows.stamps.argmax())]])
        absent[lasts] = np.where(behind <= limits, behind, 0)
    gaps = np.flatnonzero(absent)
    if not len(gaps):
        return rows, gaps
    owners = np.searchsorted(starts, gaps, side="right") - 1
    is_long = absent[gaps] > limits[owners]
    breaks = gaps[is_long]
    if len(breaks):
        longest = breaks[absent[breaks].argmax()]
        rows.notes.append(
            f"Split at {counted(len(breaks), 'gap')} too long to fill (see --max_gap), the longest of "
            f"{counted(absent[longest], 'step')} from {format_stamp(rows.stamps[longest])} to "
            f"{format_stamp(rows.stamps[longest + 1])}. No window crosses such a gap."
        )
    gaps, owners = gaps[~is_long], owners[~is_long]
    counts = absent[gaps]
    del absent
    _check_growth(rows, int(counts.sum()), layout)
    added = np.append(0, counts.cumsum())  # before each gap
    _report_gaps(rows, gaps, counts, layout)

    before, ahead = gaps.repeat(counts), np.arange(added[-1]) - added[:-1].repeat(counts) + 1
    stamps = layout.clock.after(rows.stamps, before, ahead, starts[owners].repeat(counts))
    order = np.insert(np.arange(len(rows)), before + 1, len(rows) + np.arange(added[-1]))
    regular = replace(
        rows,
        series=np.insert(rows.series, before + 1, rows.series[before]),
        stamps=rows.stamps.append(stamps)[order],
        values=np.insert(rows.values, before + 1, 0 if layout.absent == "zero" else np.nan, axis=0),
        known=np.insert(rows.known, before + 1, np.nan, axis=0),
    )
    return regular, breaks + 1 + added[np.searchsorted(gaps, breaks)]


def gap_limits(layout: Layout, lengths: np.ndarray) -> np.ndarray:
    """The longest gap that is filled, for series of these numbers of rows."""
    if layout.max_gap is not None:
        return np.full(len(lengths), layout.max_gap)
    if layout.absent == "zero":
        return np.full(len(lengths), MAX_GAP_OF_ZEROS)
    return np.maximum(np.clip(lengths, 50, MAX_GAP), 2 * layout.season)


def _check_growth(rows: Rows, added: int, layout: Layout) -> None:
    if added > max(FREE_ROWS, MAX_GROWTH * len(rows)) and layout.max_gap is None:
        raise DataError(
            f"At a step of {layout.clock}, {added:,} rows are absent between its {len(rows):,}. Take a "
            "longer --step with --aggregate, say with --max_gap which gaps to fill, or add --absent skip."
        )
    check_shape(len(rows) + added, rows.values.shape[1] + rows.known.shape[1])


def _report_time(rows: Rows, layout: Layout) -> None:
    """Notes on the gaps and repeated stamps of rows that are taken as they come."""
    stamps, continues = rows.stamps, ~begins(rows.series)[1:]
    advance = layout.clock.count(stamps[1:], stamps[:-1])
    gaps = np.flatnonzero(continues & (advance > 1))
    _report_gaps(rows, gaps, advance[gaps] - 1, layout)
    if len(repeats := stamps[~begins(rows.series, stamps)]):
        first = format_stamp(repeats[0])
        rows.notes.append(f"{counted(len(repeats), 'duplicate timestamp')}, from {first}. The rows are kept.")


def _report_gaps(rows: Rows, gaps: np.ndarray, counts: np.ndarray, layout: Layout) -> None:
    """On `counts` absent steps after each of the rows that `gaps` lists."""
    if not len(gaps):
        return
    said = (
        f"{counted(len(counts), 'gap')} in time, {counted(counts.sum(), 'step')} in all, "
        f"the longest after {format_stamp(rows.stamps[gaps[counts.argmax()]])}"
    )
    if layout.absent == "missing" and layout.missing == "error":
        raise DataError(f"{said}. Add the rows, or use --missing fill, --absent zero or --absent skip.")
    rows.notes.append(f"{said}. {_ABSENT_ROWS[layout.absent]}")
