"""Columns that are lined up with spaces, where an empty cell shows only by its place."""

import re
from itertools import islice

import numpy as np
import pandas as pd

from distdf.data_provider.reading.formats.decoding import TextFile

JUDGED_LINES = 300


def realigned(cells: pd.DataFrame, width: int, file: TextFile) -> pd.DataFrame:
    """The cells, with those of short rows under their own columns. The index is the line's number."""
    short = set(cells.index[cells.iloc[:, width - 1].isna() & cells.iloc[:, 0].notna()])
    if not short:
        return cells
    full: list[list[tuple[int, int]]] = []
    lacking = {}
    with file.open() as text:
        for number, line in islice(enumerate(text, 1), cells.index[0] - 1, cells.index[-1]):
            if number in short or len(full) < JUDGED_LINES:
                spans = [word.span() for word in re.finditer(r"\S+", line)]
                if len(spans) == width:
                    full.append(spans)
                elif 0 < len(spans) < width:
                    lacking[number] = np.array(spans)
    if not full or not lacking:
        return cells
    starts, stops = np.array(full)[..., 0].min(axis=0), np.array(full)[..., 1].max(axis=0)
    if (starts[1:] < stops[:-1]).any():
        return cells
    moved = cells.to_numpy(object, copy=True)
    for number, words in lacking.items():
        overlaps = (words[:, :1] < stops) & (words[:, 1:] > starts)
        places, row = overlaps.argmax(axis=1), moved[number - cells.index[0]]
        if (overlaps.sum(axis=1) == 1).all() and (np.diff(places) > 0).all():
            own, row[:] = row[: len(places)].copy(), np.nan
            row[places] = own
    return pd.DataFrame(moved, cells.index, cells.columns).infer_objects()
