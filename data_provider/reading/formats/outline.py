"""Where a table lies in its file: with prose above it and below, and remarks after a row's last cell."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import islice

import numpy as np
import pandas as pd

from distdf.data_provider.errors import counted
from distdf.data_provider.reading.dates.spellings import is_date
from distdf.data_provider.reading.formats.decoding import TextFile
from distdf.data_provider.reading.numbers.cells import (
    is_absent,
    is_number_or_absent,
    is_numeric,
    plain,
    power_of,
)
from distdf.data_provider.reading.numbers.numerals import is_number
from distdf.data_provider.reading.sheet import spread_sample

LONGEST_FOOTER = JUDGED_LINES = 300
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


def widest_line(file: TextFile, delimiter: str) -> int:
    with file.open() as text:
        return max(len(line.split(delimiter.strip(" ") or None)) for line in text)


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


def without_remarks(cells: pd.DataFrame, width: int, notes: list[str]) -> pd.DataFrame:
    """The first `width` columns, if all that stands beyond them is words, and no value was shifted there."""
    is_long = cells.iloc[:, width:].notna().any(axis=1)
    if not is_long.any():
        return cells
    last = cells.iloc[:, width - 1]
    if not (last.isna().all() or is_numeric(last)):
        return cells
    for own, *beyond in cells[is_long].iloc[:, width - 1 :].drop_duplicates().to_numpy(object):
        remark = next(cell for cell in beyond if not pd.isna(cell))
        # A magnitude that stands apart belongs to its number.
        if not is_number_or_absent(own) or is_number(plain(remark)) or power_of(str(remark)):
            return cells
    first = cells.index[is_long][0]
    notes.append(
        f"Left out remarks after the last column in {counted(is_long.sum(), 'row')}, from row {first:,}."
    )
    return cells.iloc[:, :width]


def realigned(cells: pd.DataFrame, width: int, file: TextFile) -> pd.DataFrame:
    """Cells lined up with spaces, those of short rows under their own columns. The index counts lines."""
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
