"""Which rows train, validate and test, and which window lengths fit into them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distdf.data_provider.catalogue import CATALOGUE
from distdf.data_provider.cleaning.training_rows import split_stamp
from distdf.data_provider.errors import DataError
from distdf.data_provider.options import DataOptions
from distdf.data_provider.tables.table import Table, format_stamp

SPLIT_NAMES = ("training", "validation", "test")
SHORTER_LENGTHS = (72, 48, 24, 16, 12, 8, 6, 4, 3, 2, 1)
LONGEST_SEASON = 512  # that a default history grows to


@dataclass(frozen=True)
class Partition:
    """`edges` [series, 4] are the table rows at which each series starts, and at which its splits end."""

    edges: np.ndarray
    reaches_back: bool  # whether a window's history may lie in an earlier split

    def rows(self, split: int) -> np.ndarray:
        return _ranges(self.edges[:, split], self.edges[:, split + 1])

    def starts(self, split: int, seq_len: int, pred_len: int) -> np.ndarray:
        """The first label row of every window of a split."""
        return _ranges(*self._start_limits(split, seq_len, pred_len))

    def window_counts(self, seq_len: int, pred_len: int) -> np.ndarray:
        """[splits, series]"""
        limits = (self._start_limits(split, seq_len, pred_len) for split in range(3))
        return np.array([np.maximum(stop - first, 0) for first, stop in limits])

    def _start_limits(self, split: int, seq_len: int, pred_len: int) -> tuple[np.ndarray, np.ndarray]:
        earliest_history = self.edges[:, 0 if self.reaches_back else split]
        first = np.maximum(self.edges[:, split], earliest_history + seq_len)
        return first, self.edges[:, split + 1] - pred_len + 1


def _ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    lengths = np.maximum(stops - starts, 0)
    return np.arange(lengths.sum()) + np.repeat(starts - (lengths.cumsum() - lengths), lengths)


def partition_rows(table: Table, options: DataOptions) -> Partition:
    whole = _whole_partition(table, options)
    return _fold(table, whole, *options.fold_of) if options.fold else whole


def _fold(table: Table, whole: Partition, number: int, count: int) -> Partition:
    """The splits moved back in time, by one test period for each later fold. Training starts as before.

    A period is as long as the test split, unless that would leave the first fold less to train on.
    """
    train, validation, test = np.diff(whole.edges).sum(axis=0)
    period = min(test, (train + test) // (count + 1))
    end = train + validation + test - (count - number) * period
    starts, clock = whole.edges[:, 0], table.position
    if table.times is None:  # each series is cut at the same shares of its rows
        lengths = [series.stop - series.start for series in table.series]
        ids = pd.Series(np.repeat([str(series.id) for series in table.series], lengths))
        clock = ids.index.to_series().groupby(ids).rank(pct=True).to_numpy()
    moments = np.append(np.sort(clock), np.inf)[[end - period - validation, end - period, end]]
    ends = [starts + np.add.reduceat(clock < moment, starts, dtype=np.int64) for moment in moments]
    return Partition(np.column_stack([starts, *ends]), whole.reaches_back)


def _whole_partition(table: Table, options: DataOptions) -> Partition:
    rows = len(table.values)
    starts, stops = np.array([(series.start, series.stop) for series in table.series]).T
    if fixed := _fixed_ends(options):
        if rows < fixed[-1] or len(starts) > 1:
            raise DataError(
                f"The split of --data {options.data} needs one series of {fixed[-1]:,} rows, "
                f"and {table.name} has {rows:,}. Use --data custom, or give --split."
            )
        return Partition(np.array([[0, *fixed]]), reaches_back=True)
    if options.split_dates:
        lengths = [np.add.reduceat(early, starts, dtype=np.int64) for early in _before_dates(table, options)]
    elif len(starts) > 1 and table.times is not None:
        # All series are cut at the same dates, or one's future would train the forecast of another.
        dates = np.sort(table.position)[np.minimum(_cuts(np.array(rows), options), rows - 1)]
        lengths = [np.add.reduceat(table.position < date, starts, dtype=np.int64) for date in dates]
    else:
        # The parts of a series that was split at a gap are cut as one.
        ids = [series.id for series in table.series]
        is_first = np.array([at == 0 or ids[at] != ids[at - 1] for at in range(len(ids))])
        firsts, whole = starts[is_first], is_first.cumsum() - 1
        cuts = firsts + _cuts(np.diff(firsts, append=rows), options)
        lengths = list(np.clip(cuts[:, whole], starts, stops) - starts)
    edges = np.column_stack([starts, starts + lengths[0], starts + lengths[1], stops])
    return Partition(edges, reaches_back=not options.is_pems)


def _before_dates(table: Table, options: DataOptions) -> list[np.ndarray]:
    """Which rows precede each date of `--split`."""
    first, second = (split_stamp(text, table.index, table.layout.date_order) for text in options.split_dates)
    before = [np.asarray(table.index < first), np.asarray(table.index < second)]
    if not 0 < before[0].sum() < before[1].sum() < len(table.index):
        raise DataError(
            f"--split begins validation at {format_stamp(first)} and the test at {format_stamp(second)}, "
            f"which leaves a split without rows. {table.name} runs from {format_stamp(table.index.min())} "
            f"to {format_stamp(table.index.max())}: give two times in between, the earlier first."
        )
    return before


def _fixed_ends(options: DataOptions) -> tuple[int, int, int] | None:
    entry = CATALOGUE.get(options.data or "")
    return entry.split_ends if entry and not options.split else None


def _cuts(rows: np.ndarray, options: DataOptions) -> np.ndarray:
    """Where training and validation end, rounded as in the code behind the published numbers."""
    train, validation, test = options.shares
    validation_end = (
        np.floor(rows * (train + validation)) if options.is_pems else rows - np.floor(rows * test)
    )
    return np.array([np.floor(rows * train), validation_end], np.int64)


def require_windows(table: Table, options: DataOptions, seq_len: int, pred_len: int) -> Partition:
    """The table's partition, once it is sure that each split holds a window."""
    for flag, length in (("seq_len", seq_len), ("pred_len", pred_len)):
        if length < 1:
            raise DataError(f"--{flag} must be at least 1, not {length}.")
    partition = partition_rows(table, options)
    counts = partition.window_counts(seq_len, pred_len).sum(axis=1)
    if counts.all():
        return partition
    later = pred_len if partition.reaches_back else seq_len + pred_len
    needs = (seq_len + pred_len, later, later)
    split = int(np.argmin(counts))
    most = int(np.diff(partition.edges)[:, split].max())
    where = f"{table.name} has" if len(table.series) == 1 else f"the longest series of {table.name} has"
    # A length of 1 cannot be lowered, and is what `default_lengths` falls back on.
    blamed = {"--seq_len": 1 if split and partition.reaches_back else seq_len, "--pred_len": pred_len}
    blamed = {flag: length for flag, length in blamed.items() if length > 1}
    given = " and ".join(f"{flag} {length}" for flag, length in blamed.items())
    message = (
        f"Too few rows{f' for {given}' if given else ''}: a window needs "
        f"{needs[split]:,} {SPLIT_NAMES[split]} rows, and {where} {most:,}"
    )
    if not (_fixed_ends(options) or options.split_dates or options.fold):
        total = max(int(np.ceil(need / share)) for need, share in zip(needs, options.shares, strict=True))
        longest = max(series.stop - series.start for series in table.series)
        message += f" (of {longest:,} rows in all, where about {total:,} are needed)"
    fix = f"Lower {' or '.join(blamed)}" if blamed else "Add rows"
    raise DataError(f"{message}. {fix}, or {'take fewer folds' if options.fold else 'change --split'}.")


def default_lengths(
    table: Table, options: DataOptions, seq_len: int | None, pred_len: int | None
) -> tuple[int, int]:
    """The lengths given, else the catalogue's, else the longest round ones that leave enough windows.

    On a user's file the history grows to one season where the rows allow it.
    """
    entry = CATALOGUE.get(table.benchmark or ("PEMS08" if options.is_pems else ""))
    entry = entry or (options.entry if table.benchmark else None)
    usual_history, usual_horizon = (entry.seq_len, entry.horizons[0]) if entry else (96, 96)

    def choices(given: int | None, usual: int) -> list[int]:
        return [given] if given is not None else [usual, *(size for size in SHORTER_LENGTHS if size < usual)]

    pairs = [
        (history, horizon)
        for horizon in choices(pred_len, usual_horizon)
        for history in choices(seq_len, usual_history)
        if history >= horizon or seq_len is not None or pred_len is not None
    ]
    partition = partition_rows(table, options.first_fold)
    training_rows = len(partition.rows(0))
    counts = {pair: partition.window_counts(*pair).sum(axis=1) for pair in pairs}
    possible = [pair for pair in pairs if counts[pair].all()]
    ample = [
        pair
        for pair in possible
        if counts[pair][0] >= training_rows / 2 and (pred_len or counts[pair][1:].min() > pair[1] / 4)
    ]
    if entry and pairs[0] in possible:
        return pairs[0]
    history, horizon = (ample or possible or pairs[-1:])[0]
    if seq_len is None and not table.layout.follows_benchmark and history < table.season <= LONGEST_SEASON:
        windows = partition.window_counts(table.season, horizon).sum(axis=1)
        if windows.all() and windows[0] >= training_rows / 4:
            return table.season, horizon
    return history, horizon
