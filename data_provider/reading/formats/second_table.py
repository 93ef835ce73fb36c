"""Another table below the first or beside it, whose rows must not pass for the first one's."""

from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError
from distdf.data_provider.reading.dates.spellings import is_date
from distdf.data_provider.reading.dates.time_column import TimeColumn
from distdf.data_provider.reading.names import tidy_name
from distdf.data_provider.reading.numbers.cells import is_absent, is_number_or_absent
from distdf.data_provider.reading.sheet import Sheet

MOST_UNDATED = 20  # rows below a table that may be dropped as totals and remarks
_ADVICE = "Save each table in a file of its own or, to read only the first, add --first_table 1."


class Head(NamedTuple):
    place: int
    keeps_names: bool  # whether it repeats the first table's names, or is a mere title


def _is_value(cell: object) -> bool:
    return is_number_or_absent(cell) or is_date(cell)


def later_heads(sheet: Sheet) -> list[Head]:
    """Rows of text above more rows of data: after an empty row, or as other names than the first table's."""
    cells, names = sheet.cells, [name for name in sheet.cells.columns if name not in sheet.unnamed]

    def texts(place: int) -> list[str]:
        filled = [cell for cell in cells.iloc[place].dropna() if not is_absent(cell)]
        return [] if any(map(_is_value, filled)) else [*map(tidy_name, filled)]

    is_apart = np.diff(cells.index, prepend=cells.index[0]) > 1
    places, heads = np.flatnonzero(cells.iloc[1:, :8].select_dtypes("number").isna().all(axis=1)) + 1, []
    for _, column in cells.iloc[:, :8].items():  # a quick sieve
        places = places[~column.iloc[places].astype(str).str.match(r"[-+ ]*\d", na=False).to_numpy(bool)]
    for place in places[is_apart[places] | cells.iloc[places].notna().all(axis=1)]:
        rows = list(takewhile(bool, map(texts, range(place, len(cells)))))
        if not rows or place + len(rows) == len(cells):
            continue
        is_foreign = set(rows[0]) & set(names) or all(map(_is_value, cells.iloc[place - 1]))
        if is_apart[place] or (is_foreign and len(set(rows[0])) > 1 and rows[0] != names):
            heads.append(Head(place, names in rows or max(map(len, rows)) == 1))
    return heads


def first_table(cells: pd.DataFrame, heads: list[Head]) -> pd.DataFrame:
    width = next((at for at, name in enumerate(cells.columns) if name == f"{cells.columns[0]} (2)"), None)
    return cells.iloc[: heads[0].place if heads else None, :width].dropna(how="all")


def refuse_second_table(
    cells: pd.DataFrame, heads: list[Head], time: TimeColumn | None, series: np.ndarray
) -> None:
    """Unless it continues the first at other times, or only sums it up."""
    first = cells.columns[0]
    if time and first in time.columns and not cells.get(f"{first} (2)", cells[first]).equals(cells[first]):
        raise DataError(f"A second table, with other times, stands beside the first. {_ADVICE}")
    for place, keeps_names in heads:
        is_harmless = False
        if time and pd.isna(time.values[place:]).all():
            is_harmless = len(cells) - place <= MOST_UNDATED or bool(np.any(time.summaries))
        elif time and keeps_names:
            keys = pd.MultiIndex.from_arrays([series, time.values])
            is_harmless = not keys[place:].dropna().isin(keys[:place]).any()
        if not is_harmless:
            raise DataError(f"A second table begins in row {cells.index[place]:,}. {_ADVICE}")
