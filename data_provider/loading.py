"""From options to a table."""

from pathlib import Path

import numpy as np
import pandas as pd

from .catalogue import CATALOGUE
from .demo import generate_demo
from .downloads import download
from .errors import DataError
from .layout import Layout, anchor_at
from .marks import calendar_marks, marks_freq
from .options import DataOptions
from .steps import Step, infer_step
from .table import Series, Table


def load_table(options: DataOptions, frame: pd.DataFrame | None = None) -> Table:
    entry = CATALOGUE.get(options.data or "")
    name = options.data or "table"
    if frame is None and options.data == "demo":
        frame = generate_demo()
    elif frame is None:
        if options.data_path:
            path = Path(options.root_path or "") / options.data_path
        elif entry:
            path = download(entry.name, options.dataset_dir)
        else:
            raise DataError("No data given. Try --data demo.")
        name = entry.name if entry else path.stem
        frame = pd.DataFrame(np.load(path)["data"][..., 0]) if path.suffix == ".npz" else pd.read_csv(path)
    frame = frame.rename(columns=str)
    index: pd.Index = pd.RangeIndex(len(frame))
    if "date" in frame:
        index = pd.DatetimeIndex(frame.pop("date")).as_unit("us")
    targets = options.target or ("OT" if "OT" in frame else frame.columns[-1],)
    if options.features == "S":
        frame = frame[list(targets)]
    step = infer_step(index, np.ones(len(index) - 1, bool)) or Step(1, "number")
    freq = step.freq and (marks_freq(options.freq) if options.freq else "h" if entry else step.freq)
    layout = Layout(
        columns=tuple(frame.columns),
        targets=tuple(frame.columns) if options.features == "M" else targets,
        time_col=step.freq and "date",
        id_col=None,
        step=step,
        freq=freq,
        timezone=None,
        season=entry.season if entry else step.season,
        anchors=(anchor_at(index, 0, 0),),
    )
    values = np.ascontiguousarray(frame.to_numpy(np.float64))
    marks, position = calendar_marks(index, freq), np.arange(len(frame))
    series = [Series(None, 0, len(frame))]
    notes = [f"{name}: {len(frame):,} rows, {values.shape[1]} channels, step {step}"]
    return Table(
        name, entry.name if entry else None, values, None, index, marks, position, series, layout, notes
    )
