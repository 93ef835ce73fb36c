"""The names of series: text as written, from one column or several."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from distdf.data_provider.reading.names import cell_text, name_key
from distdf.data_provider.reading.sheet import distinct_cells


def join_id(parts: Iterable[str]) -> str:
    """One key for the cells of several id columns, which `split_id` takes apart again."""
    return " / ".join(re.sub(r"[\\/]", r"\\\g<0>", part) for part in parts)


def split_id(key: str) -> tuple[str, ...]:
    return tuple(re.sub(r"\\(.)", r"\1", part) for part in key.split(" / "))


def read_ids(cells: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Each row's series (-1 for none), and the ids in an order that the order of the rows does not change."""
    if not cells.shape[1]:
        return np.zeros(len(cells), np.int32), []
    columns = [read_labels(column, cell_text) for _, column in cells.items()]
    if len(columns) == 1:
        return columns[0]
    series = np.zeros(len(cells), np.int64)
    for codes, labels in columns:
        series = pd.factorize(series * (len(labels) + 1) + codes + 1, sort=True)[0]
    example = np.empty(series.max() + 1, np.int64)
    example[series] = np.arange(len(series))
    parts = [np.array([*labels, ""], object)[codes[example]] for codes, labels in columns]
    ids = [join_id(row) for row in zip(*parts, strict=True)]
    nameless = int(not any(part[0] for part in parts))  # some cells of an id may be empty, but not all
    return (series - nameless).astype(np.int32), ids[nameless:]


def join_spellings(series: np.ndarray, ids: list[str], times: np.ndarray) -> np.ndarray:
    """Ids that differ only in case, width or spacing, and never share a time, become the commonest one."""
    alike = defaultdict(list)
    for code, id in enumerate(ids):
        alike[name_key(id)].append(code)
    for codes in (codes for codes in alike.values() if len(codes) > 1):
        rows = np.flatnonzero(np.isin(series, codes))
        if pd.Series(series[rows]).groupby(times[rows]).nunique().max() == 1:
            series[rows] = np.bincount(series[rows]).argmax()
    return series


def read_labels(column: pd.Series, spell: Callable[[object], str]) -> tuple[np.ndarray, list[str]]:
    """Each row's label (-1 for none), and the labels: the cells as `spell` has them, numbers first."""
    codes, cells = distinct_cells(column)
    labels = list(map(spell, cells))
    ids = sorted(set(labels) - {""}, key=lambda label: (len(label) if label.isdecimal() else np.inf, label))
    numbers = {label: number for number, label in enumerate(ids)}
    return np.array([*(numbers.get(label, -1) for label in labels), -1], np.int32)[codes], ids
