"""Where a table lies in its file: with prose above it and below, and a second table that is no part of it."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import takewhile

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError
from distdf.data_provider.reading.dates.spellings import is_date
from distdf.data_provider.reading.dates.time_parts import TimeColumn
from distdf.data_provider.reading.names import tidy_name
from distdf.data_provider.reading.numbers.cells import is_absent, is_number_or_absent, is_numeric, plain
from distdf.data_provider.reading.numbers.numerals import is_number
from distdf.data_provider.reading.sheet import Sheet, spread_sample

LONGEST_FOOTER = 300
MOST_UNDATED = 20  # rows below a table that may be dropped as totals and remarks
_ADVICE = "Save each table in a file of its own or, to read only the first, add --first_table 1."
_DIGITS, _WORDS = re.compile(r"\d+"), re.compile(r"[^\W\d]{2,}")
_SENTENCE_END = re.compile(r".*[^\W\d][.:!]")


def later_rows(texts: Sequence[str]) -> Sequence[int]:
    """The table's lines from its middle on. It is the stretch that has most numbers among fewest words."""
    numbers, words = (
        np.array([len(pattern.findall(text[-4_000:])) for text in texts]) for pattern in (_DIGITS, _WORDS)
    )
    shares = numbers / np.maximum(numbers + words, 1)
    weights = numbers * shares**2 * np.array([not text.startswith("#") for text in texts], bool)
    if weights.any():
        full = np.flatnonzero(
            (shares >= 0.7 * _median(shares, weights)) & (4 * numbers >= _median(numbers, weights))
        )
        stretches = np.split(full, np.flatnonzero(np.diff(full) > 4) + 1)
        table = max(reversed(stretches), key=lambda lines: weights[lines].sum())
        if len(table) > 2 or numbers[table].sum() > 20:
            middle = (table[-1] + 1) // 2
            return (table[table >= middle] if middle > table[0] else table[len(table) // 2 :]).tolist()
    return range(len(texts) // 2, len(texts))


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]


def usual_width(rows: Sequence[Sequence[object]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def is_prose(cells: Sequence[str], width: int) -> bool:
    """Whether a row is a sentence that the delimiter happened to cut, above a table of this width."""
    words = " ".join(cells).split()
    is_sentence = len(words) >= max(5, width) and bool(_SENTENCE_END.fullmatch(words[-1]))
    return is_sentence or len(cells) > width + 1


def without_footer(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Without the last rows that are sentences, and put no numbers where the table has them."""

    @cache
    def holds_text(column: int) -> bool:
        above = cells.iloc[: max(len(cells) // 2, len(cells) - LONGEST_FOOTER), column]
        return not all(map(is_absent, spread_sample(above))) and not is_numeric(above)

    end = len(cells)
    for row in range(len(cells) - 1, max(len(cells) - LONGEST_FOOTER, 1), -1):
        filled = {at: cell for at, cell in enumerate(cells.iloc[row].tolist()) if not pd.isna(cell)}
        numbers = [at for at, cell in filled.items() if is_number(plain(cell))]
        texts = [at for at, cell in filled.items() if not is_number_or_absent(cell)]
        if any(is_date(filled[at]) for at in texts[:3]) or (numbers and numbers[0] == min(filled)):
            break
        misplaced = sum(not holds_text(at) for at in texts)
        if numbers and misplaced <= len(numbers):
            break
        text = " ".join(map(str, filled.values()))
        words = len(_WORDS.findall(text))
        if len(_DIGITS.findall(text)) > 3 * words + 1:
            break
        if (misplaced or len(filled) == 1) and words > 2:
            end = row
    if end < len(cells):
        notes.append(f"Skipped the text below the table, from row {cells.index[end]:,}.")
    return cells.iloc[:end]


def _is_value(cell: object) -> bool:
    return is_number_or_absent(cell) or is_date(cell)


def later_heads(sheet: Sheet) -> dict[int, bool]:
    """Rows of text above more rows of data: after an empty row, or as other names than the first table's.

    By each one's place: whether it repeats the first table's names, or is a mere title.
    """
    cells, names = sheet.cells, [name for name in sheet.cells.columns if name not in sheet.unnamed]

    def texts(place: int) -> list[str]:
        filled = [cell for cell in cells.iloc[place].dropna() if not is_absent(cell)]
        return [] if any(map(_is_value, filled)) else [*map(tidy_name, filled)]

    is_apart = np.diff(cells.index, prepend=cells.index[0]) > 1
    places, heads = np.flatnonzero(cells.iloc[1:, :8].select_dtypes("number").isna().all(axis=1)) + 1, {}
    for _, column in cells.iloc[:, :8].items():  # a quick sieve
        places = places[~column.iloc[places].astype(str).str.match(r"[-+ ]*\d", na=False).to_numpy(bool)]
    for place in places[is_apart[places] | cells.iloc[places].notna().all(axis=1)]:
        rows = list(takewhile(bool, map(texts, range(place, len(cells)))))
        if not rows or place + len(rows) == len(cells):
            continue
        is_foreign = set(rows[0]) & set(names) or all(map(_is_value, cells.iloc[place - 1]))
        if is_apart[place] or (is_foreign and len(set(rows[0])) > 1 and rows[0] != names):
            heads[place] = names in rows or max(map(len, rows)) == 1
    return heads


def first_table(cells: pd.DataFrame, heads: dict[int, bool]) -> pd.DataFrame:
    width = next((at for at, name in enumerate(cells.columns) if name == f"{cells.columns[0]} (2)"), None)
    return cells.iloc[: min(heads, default=None), :width].dropna(how="all")


def refuse_second_table(
    cells: pd.DataFrame, heads: dict[int, bool], time: TimeColumn | None, series: np.ndarray
) -> None:
    """Unless it continues the first at other times, or only sums it up."""
    first = cells.columns[0]
    if time and first in time.columns and not cells.get(f"{first} (2)", cells[first]).equals(cells[first]):
        raise DataError(f"A second table, with other times, stands beside the first. {_ADVICE}")
    for place, keeps_names in heads.items():
        is_harmless = False
        if time and pd.isna(time.values[place:]).all():
            is_harmless = len(cells) - place <= MOST_UNDATED or bool(np.any(time.summaries))
        elif time and keeps_names:
            keys = pd.MultiIndex.from_arrays([series, time.values])
            is_harmless = not keys[place:].dropna().isin(keys[:place]).any()
        if not is_harmless:
            raise DataError(f"A second table begins in row {cells.index[place]:,}. {_ADVICE}")
