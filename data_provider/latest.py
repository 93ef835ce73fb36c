"""The last rows of a file, read as the training file was, and the steps that follow them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .layout import Layout
from .loading import load_table
from .marks import calendar_marks
from .options import DataOptions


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


def read_latest(
    source: str | Path | pd.DataFrame,
    layout: Layout,
    seq_len: int,
    pred_len: int,
    options: DataOptions | None = None,
) -> Latest:
    if isinstance(source, pd.DataFrame):
        table = load_table(DataOptions(), source)
    else:
        table = load_table(DataOptions(data_path=str(source)))
    history = table.values[-seq_len:, [table.columns.index(name) for name in layout.columns]]
    past, future = table.index[-seq_len:], layout.step.following(table.index, pred_len)
    past_marks, future_marks = calendar_marks(past, layout.freq), calendar_marks(future, layout.freq)
    position = layout.positions(future[:1])
    return Latest(None, history[None], past_marks[None], future_marks[None], position, [past], [future], [])
