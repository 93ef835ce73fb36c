"""The last rows of a file, read as the training file was, and the steps that follow them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from distdf.data_provider.cleaning.matching import source_name
from distdf.data_provider.cleaning.user_table import reread_table
from distdf.data_provider.errors import DataError, blaming, listed
from distdf.data_provider.horizon.future import future_of
from distdf.data_provider.options import DataOptions
from distdf.data_provider.tables.layout import Layout


@dataclass(frozen=True, eq=False)
class Latest:
    """The input of a forecast, with one entry for each series."""

    ids: list[str] | None
    history: np.ndarray  # float64 [series, seq_len, channels] in original units
    history_marks: np.ndarray  # float32 [series, seq_len, marks]
    horizon_marks: np.ndarray  # float32 [series, pred_len, marks]
    position: np.ndarray  # int64 [series], of the first forecast step
    history_times: list[pd.Index]  # dates, or step numbers
    horizon_times: list[pd.Index]
    notes: list[str]
    history_known: np.ndarray | None = None  # float32 [series, seq_len, known]
    horizon_known: np.ndarray | None = None


def read_latest(
    source: str | Path | pd.DataFrame,
    layout: Layout,
    seq_len: int,
    pred_len: int,
    options: DataOptions | None = None,
) -> Latest:
    """The last `seq_len` rows of each series. `options` matter only for how the source is spelled."""
    options = options or DataOptions()
    table = reread_table(source, layout, options, recent=seq_len)
    with blaming(source_name(source)):
        future = future_of(table, pred_len, options)
    starts, stops = np.array([series[1:] for series in future.series]).T
    is_long = stops - starts >= seq_len
    if not is_long.any():
        subject = "its longest series" if table.layout.id_col else "it"
        since = " since its last long gap" if len(table.series) > len(starts) else ""
        raise DataError(
            f"{source_name(source)}: The run needs the last {seq_len:,} rows, "
            f"and {subject} has {(stops - starts).max():,}{since}."
        )
    ids, notes = np.array([series.id for series in future.series], object), table.notes + future.notes
    is_long &= ~future.ended | ~(is_long & ~future.ended).any()
    if not is_long.all():
        notes.append(f"Not forecast, as they have ended or lack {seq_len:,} rows: {listed(ids[~is_long])}.")
    rows = stops[is_long, None] + np.arange(-seq_len, 0)
    return Latest(
        ids=ids[is_long].tolist() if table.layout.id_col else None,
        history=table.values[rows],
        history_marks=table.marks[rows],
        horizon_marks=future.marks[is_long],
        position=future.position[is_long],
        history_times=[table.index[stop - seq_len : stop] for stop in stops[is_long]],
        horizon_times=[future.times[at * pred_len : (at + 1) * pred_len] for at in np.flatnonzero(is_long)],
        notes=notes,
        history_known=table.known[rows],
        horizon_known=future.known[is_long],
    )
