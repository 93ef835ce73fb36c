"""The channels of a user's file: choosing them, cutting them at each series' end, and reporting on them."""

from dataclasses import replace

import numpy as np

from distdf.data_provider.cleaning.advice import suggest_across
from distdf.data_provider.cleaning.choosing import choose_channels, without_late_channels
from distdf.data_provider.cleaning.counters import leave_out_counters
from distdf.data_provider.cleaning.forward_fill import before_last_value, fill_from_past, report_missing
from distdf.data_provider.cleaning.last_check import refuse_lost_cells
from distdf.data_provider.cleaning.rows import last_rows
from distdf.data_provider.cleaning.sentinels import report_far_values
from distdf.data_provider.cleaning.series_ends import before_the_end
from distdf.data_provider.errors import DataError, counted, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.records import Channels, Records


def read_channels(
    records: Records, columns: list[str], named: list[str], options: DataOptions
) -> tuple[Channels, list[str]]:
    """The channels, and the targets among them."""
    if not columns:
        leave_out_counters(records, named, bool(options.aggregate))
    columns, targets = choose_channels(records, columns, named, options)
    channels = records.channels(columns)
    if not records.time_columns and not records.id_col:
        records.notes += suggest_across(records.first_column, channels.values, options)
    if len(columns) > 1 and options.features != "S" and np.isnan(channels.values).any():
        filled = replace(channels, values=channels.values.copy())
        observed = fill_from_past(filled.values, records.series)
        needed = named if options.features == "M" else targets
        channels, observed = without_late_channels(filled, observed, needed, records, options)
        channels.values[~observed] = np.nan
    return channels, channels.names if options.features == "M" else targets


def cut_ends(
    records: Records,
    channels: Channels,
    ends_with: tuple[str, ...] | None,
    options: DataOptions,
    recent: int | None,
) -> np.ndarray:
    """Empty the channels after each series' end, and report on the rows before it, which it returns.

    `ends_with` is as in `before_the_end`, or None to end with the last value of any channel.
    """
    values, series, has_plans = channels.values, records.series, bool(options.known_cols)
    for name, channel in zip(channels.names, values.T, strict=True):
        if np.isnan(channel[0]) and np.isnan(channel).all():
            raise DataError(f"There is no number in column {quoted(name)}. Add its values.")
    if ends_with is None:
        has_rows = before_last_value(values, series)
    else:
        has_rows = before_the_end(values, series, records.stamps, channels.names, ends_with, records.notes)
    if options.unreadable != "missing":
        refuse_lost_cells(records, channels.names, values, has_rows)
    if not has_plans and (empty := int(np.isnan(values[~has_rows]).all(axis=1).sum())):
        records.notes.append(f"Dropped {counted(empty, 'row')} without values at the end.")
    values[~has_rows] = np.nan
    told = last_rows(series, recent, has_rows)
    if np.isnan(values).any():
        records.notes += report_missing(
            channels, ~np.isnan(values), told, records.row_numbers, options.missing
        )
    records.notes += report_far_values(values, series, channels.names, told)
    return has_rows
