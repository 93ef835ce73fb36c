"""A column of marked cells as numbers: what the letters after them mean is judged by all of them."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.numbers.cells import STATUS, Marked, is_absent, power_of, split_cell
from distdf.data_provider.reading.numbers.numerals import Numbers, read_numbers
from distdf.data_provider.reading.sheet import distinct_cells

# Magnitudes that are units too, and the names of columns in which they are.
_LENGTH = (
    r"length|height|depth|width|distance|altitude|elevation|level|wave|visib|met(er|re)|höhe|länge|tiefe"
)
_UNIT_IN = {"m": rf"{_LENGTH}|[\[(_]m\b", "K": r"temp|kelvin"}
_USUALLY_UNITS = ("mm", "t", "g")
_ALSO_UNITS = (*_USUALLY_UNITS, "m", "k", "b", "tn", "cr", "mil")


class _Column(NamedTuple):
    name: str
    cells: np.ndarray  # the distinct ones
    marked: list[Marked]
    values: np.ndarray  # of their numerals
    codes: np.ndarray  # each row's cell, in time order
    series: np.ndarray  # each row's


def read_marked(column: pd.Series, series: np.ndarray, decimal: str, options: DataOptions) -> Numbers:
    """As `read_numbers`, for a column in time order. Magnitudes are applied, and status marks are dropped."""
    if column.dtype.kind not in "OU":
        return read_numbers(column, decimal, options.na_values)
    codes, cells = distinct_cells(column)
    is_empty = np.array([is_absent(cell) or str(cell).strip() in options.na_values for cell in cells], bool)
    found = [None if empty else split_cell(cell) for cell, empty in zip(cells, is_empty, strict=True)]
    bare = np.array([own.numeral if own else cell for own, cell in zip(found, cells, strict=True)], object)
    bare[is_empty] = None
    values, unreadable, *_ = read_numbers(pd.Series(bare, dtype=object), decimal, options.na_values)
    marked = [
        own if own and not np.isnan(value) else Marked("") for own, value in zip(found, values, strict=True)
    ]
    is_multiplied = False
    if any(own.bound or own.currency or own.words for own in marked):
        is_read, is_filled = ~np.isnan(values), codes >= 0
        whole = _Column(str(column.name), cells, marked, values, codes[is_filled], series[is_filled])
        values, is_multiplied = _interpret(whole, options.suffix)
        unreadable |= is_read & np.isnan(values)
    return Numbers(np.append(values, np.nan)[codes], np.append(unreadable, False)[codes], is_multiplied)


def _interpret(column: _Column, suffix: str | None) -> tuple[np.ndarray, bool]:
    """The distinct cells' values (NaN in an unusual unit), and whether any is multiplied."""
    values, counts = column.values.copy(), np.bincount(column.codes, minlength=len(column.cells))
    firsts = np.array([own.words[0] if own.words else "" for own in column.marked], object)
    magnitudes = [
        word for word in pd.unique(firsts) if power_of(word) and _is_magnitude(word, firsts, column, suffix)
    ]
    rests = [own.words[first in magnitudes :] for own, first in zip(column.marked, firsts, strict=True)]
    statuses = _statuses({rest for rest, value in zip(rests, values, strict=True) if not np.isnan(value)})
    units, usage = np.full(len(values), "", object), Counter[str]()
    for at in np.flatnonzero(~np.isnan(values)):
        own = column.marked[at]
        if firsts[at] in magnitudes:
            values[at] = float(f"{values[at] * 10.0 ** power_of(firsts[at]):.15g}")
        units[at] = own.currency + " ".join(word for word in rests[at] if word not in statuses)
        usage[units[at]] += counts[at]
    bounds = np.array([own.bound for own in column.marked])
    if np.nanmin(values) >= 0:  # then "<1" lies between 0 and 1
        values[np.isin(bounds, ("<", "<=", "≤"))] /= 2
    # 5 g and 2 kg must not be read as they stand.
    unit = max(sorted(usage), key=usage.__getitem__)
    may_be_bare = (values == 0) | any(own.currency == unit for own in column.marked)
    values[(units != unit) & ~((units == "") & may_be_bare)] = np.nan
    return values, bool(magnitudes)


def _statuses(rests: set[tuple[str, ...]]) -> set[str]:
    """The last words that are marks: beside cells without them, or the usual ones. 20 C and 68 F are not."""
    marks = {rest[-1] for rest in rests if rest and STATUS.fullmatch(rest[-1])}
    has_unmarked = any(not rest or rest[-1] not in marks or len(rest) > 1 for rest in rests)
    has_twin = any(rest[:-1] in rests or len(rest) > 1 for rest in rests if rest and rest[-1] in marks)
    are_usual = len(marks) > 1 and all(re.fullmatch(r"(?i)[abepru]+|.{4,}", mark) for mark in marks)
    return marks if (has_unmarked and has_twin) or are_usual else set()


def _is_magnitude(word: str, firsts: np.ndarray, column: _Column, suffix: str | None) -> bool:
    if word.lower() not in _ALSO_UNITS:
        return True
    own = [column.marked[at] for at in np.flatnonzero(firsts == word)]
    others = set(firsts[~np.isnan(column.values)]) - {word}
    ignored, applied = _jumps(word, firsts, column)
    is_status = bool(STATUS.fullmatch(word)) and ignored < applied
    if is_status and ignored < 3:
        return False
    if own[0].currency and not is_status:
        return True
    if word in _USUALLY_UNITS or re.search(_UNIT_IN.get(word, "$^"), column.name.lower()):
        return suffix == "magnitude" and word not in _USUALLY_UNITS
    if applied < ignored or (others & {"k", "K"} and not is_status):
        return True
    if suffix:
        return suffix == "magnitude"
    has_fractions = any(re.search(r"[.,]", marked.numeral) for marked in own)
    is_usual = word == "K" or (np.isnan(applied) and (word == "M" or (word in "BT" and has_fractions)))
    if word == "k" or (is_usual and not own[0].is_spaced):
        return True
    if len(column.cells) == 1:  # a label, such as the 5m of a price chart
        return False
    raise DataError(
        f"{quoted(column.cells[int((firsts == word).argmax())])} in column {quoted(column.name)}: "
        f"{quoted(word)} may be a unit, or multiply by {10 ** power_of(word):,}. "
        "Say which: --suffix unit or --suffix magnitude."
    )


def _jumps(word: str, firsts: np.ndarray, column: _Column) -> tuple[float, float]:
    """The usual jump in powers of ten where `word` comes or goes: if it is ignored, and if it multiplies."""
    has_size = (np.abs(column.values) > 0)[column.codes]
    codes, series = column.codes[has_size], column.series[has_size]
    has_word = (firsts == word)[codes]
    edges = np.flatnonzero(np.diff(has_word) & (np.diff(series) == 0))
    if not len(edges):
        return np.nan, np.nan
    own, other = codes[edges + ~has_word[edges]], codes[edges + has_word[edges]]
    powers = np.array([0 if first in _USUALLY_UNITS else power_of(first) for first in firsts[other]])
    jumps = np.log10(np.abs(column.values[own] / column.values[other])) - powers
    return float(np.median(np.abs(jumps))), float(np.median(np.abs(jumps + power_of(word))))
