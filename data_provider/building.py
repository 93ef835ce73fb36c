"""From a sheet to a table: choosing the channels, closing their holes, and setting the clock."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .catalogue import CATALOGUE
from .errors import DataError, counted, listed, quoted
from .holes import before_last_value, fill_from_past, report_missing
from .inspection import report_time, report_values
from .layout import Layout, anchor_at
from .marks import calendar_marks, marks_freq
from .options import DataOptions
from .reading.names import Names
from .reading.records import Cell, Channels, Records
from .reading.sheet import Sheet, spread_sample
from .steps import Step, infer_step
from .table import Series, Table

MAX_DUPLICATE_SHARE = 0.2


def build_table(sheet: Sheet, options: DataOptions, name: str, benchmark: str | None) -> Table:
    names = Names(sheet.cells.columns)
    # Upstream commands name OT even where all channels are forecast and the file has none.
    ignores_target = options.features == "M" and options.target == ("OT",)
    targets = [] if ignores_target else names.require_all(options.target, "--target")
    columns = names.require_all(options.columns, "--columns")
    records = Records(sheet, options, DataOptions(), reserved=targets + columns)
    refuse_mixed_series(records)
    columns, targets = _choose_channels(records, columns, targets, options)
    channels = records.channels(columns)
    has_rows = before_last_value(channels.values, records.series)
    if options.is_pems:
        channels = replace(channels, values=_fill_as_published(channels.values, records.notes))
    observed = fill_from_past(channels.values, records.series)
    if options.features == "M" or len(columns) > len(targets):
        needed = [] if options.features == "M" else targets
        channels, observed = _without_late_channels(channels, observed, needed, records, options)
    used = _usable_rows(channels, observed, has_rows, records, options)
    if options.features == "M":
        targets = channels.names

    values, stamps, series = channels.values, records.stamps, records.series
    if not used.all():
        values, observed, stamps, series = values[used], observed[used], stamps[used], series[used]
    layout = _layout(records, channels.names, targets, options, benchmark)
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    ranges = [
        Series(records.ids[series[start]] if records.ids else None, int(start), int(stop))
        for start, stop in zip(starts, [*starts[1:], len(series)], strict=True)
    ]
    notes = [
        _describe(name, values.shape, len(ranges), layout),
        *records.notes,
        *report_time(stamps, series, layout.step),
        *report_values(values, channels.names),
    ]
    is_by_row = _counts_rows(records, benchmark)
    return Table(
        name=name,
        benchmark=benchmark,
        values=values,
        observed=None if observed.all() else observed,
        index=stamps,
        marks=calendar_marks(stamps, layout.freq),
        position=np.flatnonzero(used) if is_by_row else layout.positions(stamps),
        series=ranges,
        layout=layout,
        notes=notes,
    )


def refuse_mixed_series(records: Records) -> None:
    """Many rows with the same time are several series, which must not be read as one."""
    keys = pd.DataFrame({"series": records.series, "time": records.stamps})
    repeated = int(keys.duplicated().sum())
    if repeated <= max(2, MAX_DUPLICATE_SHARE * len(keys)):
        return
    mend = "give --id_col the column that names them"
    for name in records.other_columns[:50]:
        column = records.column(name).to_numpy(object)
        is_label = len(pd.unique(column)) <= len(keys) / 3
        if is_label and not records.id_col and keys.assign(series=column).duplicated().mean() < 0.01:
            mend = f"add --id_col {quoted(name)}"
            break
    raise DataError(
        f"{repeated:,} of {len(keys):,} rows repeat a time in {listed(records.time_columns)}. "
        f"If it holds several series, {mend}. To take the rows as they come, add --time_col none."
    )


def _choose_channels(
    records: Records, columns: list[str], targets: list[str], options: DataOptions
) -> tuple[list[str], list[str]]:
    """The channels in the file's order, and the targets among them."""
    for name in targets + columns:
        if name == records.id_col or name in records.time_columns:
            raise DataError(f"Column {quoted(name)} cannot be both a channel and --id_col or --time_col.")
        if not records.is_numeric(name):
            examples = listed(spread_sample(records.column(name), 2)) or "nothing"
            raise DataError(f"Column {quoted(name)} cannot be a channel: it holds {examples}, not numbers.")
    if columns:
        chosen = {*columns, *targets}
    else:
        chosen = {name for name in records.other_columns if records.is_numeric(name)}
        if texts := [name for name in records.other_columns if name not in chosen]:
            records.notes.append(f"Left out, as they do not hold numbers: {listed(texts)}.")
    columns = [name for name in records.other_columns if name in chosen]
    if not columns:
        found = listed([*records.time_columns, *records.other_columns])
        raise DataError(f"No column holds numbers to forecast. It has {found}.")
    if options.features == "M":
        if targets and len(targets) < len(columns):
            records.notes.append("--features M forecasts every channel. For --target alone, use MS or S.")
        return columns, columns
    if not targets:
        targets = [Names(columns).find("OT") or columns[-1]]
        records.notes.append(f"The target is {quoted(targets[0])} (see --target).")
    targets = [name for name in columns if name in targets]
    return (targets if options.features == "S" else columns), targets


def _fill_as_published(values: np.ndarray, notes: list[str]) -> np.ndarray:
    if not (count := int(np.isnan(values).sum())):
        return values
    notes.append(
        f"Filled {counted(count, 'missing cell')} forward, then backward, as the PEMS protocol does."
    )
    return np.array(pd.DataFrame(values).ffill().bfill(), order="C")


def _without_late_channels(
    channels: Channels, observed: np.ndarray, needed: list[str], records: Records, options: DataOptions
) -> tuple[Channels, np.ndarray]:
    """Rather lose a channel that starts late than most of the rows before it, unless it was asked for."""
    if options.columns or options.missing == "error" or observed.all():
        return channels, observed
    unfilled = np.isnan(channels.values).mean(axis=0)
    kept = [
        at for at, name in enumerate(channels.names) if unfilled[at] <= unfilled.min() + 0.5 or name in needed
    ]
    if len(kept) == len(channels.names):
        return channels, observed
    places = {old: new for new, old in enumerate(kept)}
    late = [name for at, name in enumerate(channels.names) if at not in places]
    records.notes.append(f"Left out, as over half of the rows precede their first value: {listed(late)}.")
    cells = [
        Cell(cell.record, places[cell.channel], cell.text)
        for cell in channels.unreadable
        if cell.channel in places
    ]
    narrowed = Channels([channels.names[at] for at in kept], channels.values.take(kept, axis=1), cells)
    return narrowed, observed.take(kept, axis=1)


def _usable_rows(
    channels: Channels, observed: np.ndarray, has_rows: np.ndarray, records: Records, options: DataOptions
) -> np.ndarray:
    """The rows from where every channel has begun to where the last one ends."""
    notes = report_missing(channels, observed, has_rows, records.row_numbers, options.missing)
    unfilled = np.isnan(channels.values)
    has_begun = ~unfilled.any(axis=1)
    used = has_begun & has_rows
    latest = quoted(channels.names[int(unfilled.sum(axis=0).argmax())]) if not has_begun.all() else ""
    if not used.any():
        raise DataError(
            f"No row has a value, now or earlier, of every channel, least of all {latest}. See --columns."
        )
    if filled := int((~observed[used]).sum()):
        notes.append(f"Filled {counted(filled, 'cell')} from the past; filled labels are not scored.")
    if early := int((has_rows & ~has_begun).sum()):
        notes.append(
            f"Dropped {counted(early, 'row')} at the start, where {latest} has no past to fill from."
        )
    if not has_rows.all():
        notes.append(f"Dropped {counted((~has_rows).sum(), 'row')} without values at the end.")
    if records.ids and (lost := np.setdiff1d(records.series, records.series[used])).size:
        notes.append(f"No row is left of series {listed(records.ids[code] for code in lost)}.")
    records.notes += notes
    return used


def _counts_rows(records: Records, benchmark: str | None) -> bool:
    """Published cycles count a benchmark's rows, gaps or not. Elsewhere they follow the clock."""
    return benchmark is not None and records.ids is None


def _layout(
    records: Records, columns: list[str], targets: list[str], options: DataOptions, benchmark: str | None
) -> Layout:
    stamps, is_dated = records.stamps, isinstance(records.stamps, pd.DatetimeIndex)
    step = infer_step(stamps, np.diff(records.series) == 0)
    if step is None and is_dated:
        raise DataError("Too few rows: no series has two different times.")
    step = step or Step(1, "number")
    anchors = [anchor_at(stamps, int(stamps.argmin()), 0)]
    if _counts_rows(records, benchmark) and stamps.is_monotonic_increasing:
        irregular = np.flatnonzero(step.count(stamps[1:], stamps[:-1]) != 1) + 1
        anchors += [anchor_at(stamps, int(row), int(row)) for row in irregular]
    entry = CATALOGUE.get(benchmark or ("PEMS08" if options.is_pems else ""))
    freq = marks_freq(options.freq) if options.freq else "h" if entry else step.freq
    zone = getattr(stamps, "tz", None)
    return Layout(
        columns=tuple(columns),
        targets=tuple(targets),
        time_columns=records.time_columns,
        id_col=records.id_col,
        step=step,
        freq=freq if is_dated else None,
        timezone=zone and str(zone),
        season=entry.season if entry else step.season,
        anchors=tuple(anchors),
        date_order=records.date_order,
        decimal=records.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
        na_values=options.na_values,
        missing=options.missing,
    )


def _describe(name: str, shape: tuple[int, ...], series_count: int, layout: Layout) -> str:
    text = f"{name}: {counted(shape[0], 'row')}, {counted(shape[1], 'channel')}"
    if layout.id_col:
        text += f", {series_count:,} series"
    if not layout.time_columns:
        return f"{text}, no time column."
    zone = f", time zone {layout.timezone}" if layout.timezone else ""
    return f"{text}, step {layout.step} in {listed(layout.time_columns)}{zone}."
