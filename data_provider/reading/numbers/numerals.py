"""Numbers as people write them: 1.234,5 and (12.50) and 7 kg."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

MISSING_MARKS = ("", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "<NA>", "-", "--", "?")
_MISSING = {mark.casefold() for mark in MISSING_MARKS} | {".", "..", "...", "---", "—", "nat", "\\n"}
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|CNY)"
_NUMERAL = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[-+])? ?(?P<currency>{_CURRENCY})? ?(?P<inner>[-+(])?"
    r"(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?(?P<minus>-)?"
    r" ?(?P<unit>(?:[^\W\d]|[%°$€£¥₹₩₽‰])[^\d()\s]{0,11}[23]?)?(?P<close>\))?"
)
_SPELLINGS = {
    name: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})(?:[{mark}]\d*)?")
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PLAIN = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}
_TYPOGRAPHY = str.maketrans("−–’", "--'")


class Numeral(NamedTuple):
    sign: str
    digits: str
    exponent: str
    unit: str

    def value(self, decimal: str) -> float:
        if not _SPELLINGS[decimal].fullmatch(self.digits):
            return np.nan
        return float(self.sign + self.digits.translate(_TO_PLAIN[decimal]) + self.exponent)


def split_numeral(text: str) -> Numeral | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    match = _NUMERAL.fullmatch(text.strip().removeprefix("'")) if len(text) < 100 else None
    if not match or ("(" in (match["open"], match["inner"])) != bool(match["close"]):
        return None
    is_negative = match["close"] or "-" in (match["sign"], match["inner"], match["minus"])
    unit = (match["currency"] or "") + (match["unit"] or "")
    return Numeral("-" if is_negative else "", match["digits"], match["exponent"] or "", unit)


def is_missing(cell: object) -> bool:
    return cell.strip().casefold() in _MISSING if isinstance(cell, str) else cell is None


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, Real | Decimal | np.bool_)
    numeral = split_numeral(cell)
    if numeral is None:
        return cell.strip().casefold() in _TRUTH
    return any(spelling.fullmatch(numeral.digits) for spelling in _SPELLINGS.values())


def holds_numbers(column: pd.Series, na_values: Sequence[str] = ()) -> bool:
    """Whether at least half of the filled cells are numbers."""
    if column.dtype.kind in "biuf":
        return bool(column.notna().any())
    sample = [cell for cell in spread_sample(column) if not is_missing(cell) and str(cell) not in na_values]
    return bool(sample) and 2 * sum(map(is_number, sample)) >= len(sample)


def shown_marks(cells: Iterable[object]) -> tuple[Counter[str], list[str]]:
    """How many cells can be read with only one decimal mark, and the cells that the two read differently."""
    shown, ambiguous = Counter[str](), []
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and (numeral := split_numeral(cell)):
            possible = [name for name, spelling in _SPELLINGS.items() if spelling.fullmatch(numeral.digits)]
            if len(possible) == 2 and not numeral.exponent:
                ambiguous.append(cell)
            elif possible:
                shown["comma" if len(possible) == 2 and "," in cell else possible[0]] += 1
    return shown, ambiguous


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where a cell is missing or unreadable
    unreadable: np.ndarray  # where a cell holds something else than a finite number or a missing mark
    is_multiplied: bool = False  # whether some had a magnitude, as 548K has


def read_numbers(column: pd.Series, decimal: str, na_values: Sequence[str] = ()) -> Numbers:
    """A column as float64. `decimal` is the file's mark, which gives way to a column that shows the other."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(np.float64, na_value=np.nan, copy=True)
        unreadable = np.isinf(values)
    else:
        codes, cells = distinct_cells(column)
        distinct = _read_cells(cells.tolist(), decimal)
        is_odd = np.isinf(distinct)
        for index in np.flatnonzero(np.isnan(distinct)):
            is_odd[index] = not is_missing(cells[index]) and str(cells[index]).strip() not in na_values
        values, unreadable = np.append(distinct, np.nan)[codes], np.append(is_odd, False)[codes]
    values[unreadable] = np.nan
    for mark in na_values:
        if numeral := split_numeral(mark):
            values[values == numeral.value("comma" if "," in mark else "point")] = np.nan
    return Numbers(values, unreadable)


def _read_cells(cells: list[object], decimal: str) -> np.ndarray:
    shown = shown_marks(cells[:: max(1, len(cells) // 1000)])[0]
    decimal = "point" if decimal == "auto" else decimal
    if len(shown) == 1 and shown.total() > min(2, len(cells) / 3):
        (decimal,) = shown
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[index] = cell if is_number(cell) else np.nan
        elif numeral := split_numeral(cell):
            values[index] = numeral.value(decimal)
        else:
            values[index] = _TRUTH.get(cell.strip().casefold(), np.nan)
    return values
