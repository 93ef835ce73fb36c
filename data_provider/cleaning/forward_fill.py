"""Missing cells: filling them from the past, and saying so."""

from collections.abc import Sequence

import numpy as np

from distdf.data_provider.errors import DataError, counted, listed, quoted
from distdf.data_provider.reading.records import Channels


def fill_from_past(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Repeat each channel's last value within its series, in place. Returns where values were observed.

    Cells before a series' first value have no past, and stay NaN.
    """
    observed = ~np.isnan(values)
    rows, is_first = np.arange(len(values)), np.diff(series, prepend=-1) != 0
    for channel in np.flatnonzero(~observed.all(axis=0)):
        source = np.maximum.accumulate(np.where(observed[:, channel] | is_first, rows, 0))
        values[:, channel] = values[source, channel]
    return observed


def before_last_value(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Which rows are not part of a series' empty end, such as dates typed in ahead of their values."""
    rows = np.arange(len(values))
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    last = np.maximum.reduceat(np.where(np.isnan(values).all(axis=1), -1, rows), starts)
    return rows <= last[series]


def report_missing(
    channels: Channels, observed: np.ndarray, used: np.ndarray, row_numbers: np.ndarray, missing: str
) -> list[str]:
    """Notes on the missing cells of the `used` records; or their refusal, under `--missing error`."""
    holes = ~observed & used[:, None]
    if not holes.any():
        return []

    def place(record: int, channel: int) -> str:
        return f"row {row_numbers[record]:,}, column {quoted(channels.names[channel])}"

    first = place(*divmod(int(holes.argmax()), holes.shape[1]))
    odd = sorted((cell for cell in channels.unreadable if used[cell.record]), key=lambda cell: cell.record)
    examples = "; ".join(f"{quoted(cell.text)} in {place(cell.record, cell.channel)}" for cell in odd[:3])
    examples += "; and more" if len(odd) > 3 else ""
    if missing == "error":
        raise DataError(
            f"{counted(holes.sum(), 'cell')} without a number: {examples or f'the first is in {first}'}. "
            "Fix the file, or use --missing fill."
        )
    affected = [channels.names[channel] for channel in np.flatnonzero(holes.any(axis=0))]
    notes = [f"Not a number, so taken as missing: {examples}."] if odd else []
    return [
        *notes,
        f"Missing: {counted(holes.sum(), 'cell')} of {listed(affected, 4)}, the first in {first}.",
    ]


def begun_rows(values: np.ndarray, names: Sequence[str], told: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows at which every channel has had a value, with a note on the others among those `told`."""
    unfilled = np.isnan(values)
    has_begun = ~unfilled.any(axis=1)
    latest = "" if has_begun.all() else quoted(names[int(unfilled.sum(axis=0).argmax())])
    if not has_begun.any():
        raise DataError(
            f"No row has a value, now or earlier, of every channel, least of all {latest}. See --columns."
        )
    if early := int((told & ~has_begun).sum()):
        notes.append(
            f"Dropped {counted(early, 'row')} at the start, where {latest} has no past to fill from."
        )
    return has_begun
