"""Which columns are channels, and which of them are targets."""

import numpy as np

from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.records import Cell, Channels, Records
from distdf.data_provider.reading.sheet import Sheet, spread_sample


def named_columns(sheet: Sheet, options: DataOptions) -> tuple[list[str], list[str]]:
    """The sheet's names for `--columns` and `--target`."""
    names = Names(sheet.cells.columns)
    # Upstream commands name OT even where all channels are forecast and the file has none.
    ignores_target = options.features == "M" and options.target == ("OT",)
    targets = [] if ignores_target else names.require_all(options.target, "--target")
    return names.require_all(options.columns, "--columns"), targets


def choose_channels(
    records: Records, columns: list[str], targets: list[str], options: DataOptions
) -> tuple[list[str], list[str]]:
    """The channels in the file's order, and the targets among them."""
    for name in targets + columns:
        if name in records.id_columns or name in records.time_columns:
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


def without_late_channels(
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
