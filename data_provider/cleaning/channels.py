"""Which columns are channels and targets, their values up to each series' end, and notes on those."""

from itertools import compress, islice

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.refusals import refuse_lost_cells, refuse_series_as_rows
from distdf.data_provider.cleaning.rows import before_last_value, spans
from distdf.data_provider.cleaning.seasonal_fill import fill_by_season
from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.frequency.steps import Step
from distdf.data_provider.options import STORED_FLAGS, DataOptions
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.numbers.codes import refuse_other_codes
from distdf.data_provider.reading.records import Records
from distdf.data_provider.reading.sheet import Sheet, spread_sample
from distdf.data_provider.tables.layout import Layout

MOST_COST = 0.5  # the share of the rows that may be dropped for a channel that starts late
SHOWN_CELLS = 3


def named_columns(sheet: Sheet, options: DataOptions) -> tuple[list[str], list[str]]:
    """The sheet's names for `--columns` and `--target`."""
    names = Names(sheet.cells.columns)
    # Upstream commands name OT even where all channels are forecast and the file has none.
    ignores_target = options.features == "M" and options.target == ("OT",)
    targets = [] if ignores_target else names.require_all(options.target, "--target")
    return names.require_all(options.columns, "--columns"), targets


def _choose_channels(records: Records, columns: list[str], targets: list[str]) -> tuple[list[str], ...]:
    """The channels in the file's order, and the targets among them."""
    for name in targets + columns:
        if name in records.id_columns or name in records.time_columns:
            raise DataError(f"Column {quoted(name)} cannot be both a channel and --id_col or --time_col.")
        if not records.is_numeric(name):
            examples = listed(spread_sample(records.column(name), 2)) or "nothing"
            raise DataError(f"Column {quoted(name)} cannot be a channel: it holds {examples}, not numbers.")
    features = records.options.features
    added = [name for name in targets if columns and name not in columns]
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
    if features == "M":
        if targets and len(targets) < len(columns):
            records.notes.append("--features M forecasts every channel. For --target alone, use MS or S.")
        return columns, columns
    if not targets:
        targets = [Names(columns).find("OT") or columns[-1]]
        records.notes.append(f"The target is {quoted(targets[0])} (see --target).")
    targets = [name for name in columns if name in targets]
    if added and features == "MS":
        records.notes.append(f"The target {listed(added)} is an input too, though not among --columns.")
    return (targets if features == "S" else columns), targets


def read_channels(
    records: Records, columns: list[str], named: list[str], own_spans: bool
) -> tuple[Layout, np.ndarray]:
    """A training file's layout, whose clock is yet to be set, and its values [records, channels].

    `columns` and `named` are those of `named_columns`. A missing value is NaN.
    """
    options, (columns, targets) = records.options, _choose_channels(records, columns, named)
    values = records.channels(columns)
    if not records.time_columns and not records.id_col:
        refuse_series_as_rows(records, values)
    may_lose_channels = options.features != "S" and not options.columns and options.missing != "error"
    if may_lose_channels and np.isnan(values).any():
        filled = values.copy()
        fill_by_season(filled, records.series, ())
        cost, needed = np.isnan(filled).mean(axis=0), named if options.features == "M" else targets
        is_kept = (cost < 1 if own_spans else cost <= cost.min() + MOST_COST) | np.isin(columns, needed)
        if is_kept.any() and (late := list(compress(columns, ~is_kept))):
            records.notes.append(
                f"Left out, as over half of the rows precede their first value: {listed(late)}."
            )
            columns, values = list(compress(columns, is_kept)), values.compress(is_kept, axis=1)
    layout = Layout(
        columns=tuple(columns),
        targets=tuple(columns if options.features == "M" else targets),
        time_columns=records.time_columns,
        id_col=records.id_col,
        step=Step(1, "number"),
        freq=None,
        timezone=(zone := getattr(records.stamps, "tz", None)) and str(zone),
        season=1,
        anchors=(),
        date_order=records.date_order,
        decimal=records.decimal,
        encoding=options.encoding or records.encoding,
        id_columns=records.id_columns,
        own_spans=own_spans,
        weeks=records.weeks,
        **{name: getattr(options, name) for name in STORED_FLAGS},
    )
    return layout, values


def cut_ends(
    records: Records, names: list[str], values: np.ndarray, layout: Layout, recent: int | None = None
) -> np.ndarray:
    """Empty the `values` after each series' end, and report on the rows before it, which it returns.

    `names` are the records' for the layout's columns.
    """
    series, options = records.series, records.options
    is_empty = np.isnan(values).all(axis=0)
    if is_empty.all() or (is_empty.any() and not layout.own_spans):
        raise DataError(f"There is no number in column {quoted(names[is_empty.argmax()])}. Add its values.")
    has_rows = any_value = before_last_value(values, series)
    if layout.ends_with:  # of those the first to end decides, or with own spans the last
        named = values[:, np.isin(layout.columns, layout.ends_with)]
        groups = [named] if layout.own_spans else named.T[..., None]
        has_rows = np.all([before_last_value(group, series) for group in groups], axis=0)
    if cut := (any_value & ~has_rows).sum():
        records.notes.append(
            f"Set aside {counted(cut, 'row')} after the last value of {listed(layout.ends_with, 4)}: a "
            "forecast starts there. If other columns there are plans, name them with --known_cols."
        )
    if options.unreadable != "missing":
        refuse_lost_cells(records, names, values, has_rows)
    if not options.known_cols and (empty := (~any_value).sum()):
        records.notes.append(f"Dropped {counted(empty, 'row')} without values at the end.")
    values[~has_rows] = np.nan
    told = has_rows
    if recent is not None:
        rows_left = pd.Series(has_rows[::-1]).groupby(series[::-1]).cumsum().to_numpy()[::-1]
        told = has_rows & (rows_left <= recent)
    lost = ((at, name) for name in names for at in records.lost_cells[name] if told[at])
    if examples := "; ".join(records.cell(*cell) for cell in islice(lost, SHOWN_CELLS)):
        records.notes.append(f"Not a number, so taken as missing: {examples}.")
    if options.missing == "error" and (holes := np.isnan(values) & told[:, None]).any():
        record, channel = np.argwhere(holes)[0]
        raise DataError(
            f"{counted(holes.sum(), 'cell')} without a number: {records.cell(record, names[channel])}. "
            "Fix the file, or use --missing fill."
        )
    if not options.keep_codes:
        refuse_other_codes(values, spans(series)[0], names, told)
    return has_rows
