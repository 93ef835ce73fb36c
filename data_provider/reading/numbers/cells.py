"""One grammar for a cell: a marker of absence, or a numeral with what people write around it.

    [bound] numeral [magnitude] [unit] [status] [footnotes]

A letter may be any of the middle three, so `suffixes` judges those by their whole column.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from distdf.data_provider.errors import DataError, quoted
from distdf.data_provider.reading.numbers.numerals import (
    holds_numbers,
    is_missing,
    is_number,
    shown_marks,
    split_numeral,
)
from distdf.data_provider.reading.sheet import distinct_cells, spread_sample

POWERS = {
    name: power
    for power, names in {
        3: "k thousand thousands thous ths tsd 千",
        4: "万 萬",
        5: "lakh lakhs",
        6: "m mm mn mil mill mln mio million millions millionen",
        7: "cr crore crores",
        8: "亿 億",
        9: "b g bn bln bil mrd mld billion billions milliarden",
        12: "t tn trn trillion trillions",
    }.items()
    for name in names.split()
}
STATUS = re.compile(r"[bcdefinprsuvz]{1,3}|[A-FPRU]|(?i:(?:prov|prel|est|rev|final|approx)[a-z]*\.?)")
_BRACKETS = r"\[[^\[\]]{1,24}\]|\((?:[A-Za-z][^()]{0,23}|\d\d?)\)"
_FOOTNOTES = re.compile(rf"(?:\s*(?:[*#†‡§¶^!]|{_BRACKETS}|(?<=[\d%\s])[⁰¹²³⁴-⁹ᵃ-ᵛʳˢᶜᶠ]+[)⁾]?))+$")
_LEAD = re.compile(r"(?P<bound>[<>]=?|[≤≥~≈])?\s*(?:\*+|[\[(][A-Za-z][\])]|[epr] )?\s*")
_MONEY = re.compile(r"(?:[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|CNY)$")
_DASHES = re.compile(r"[-–—−:.…·/*#†‡_?]+|:\s*[@|]?\w{1,3}")
_ABSENT = re.compile(
    r"x+|mm?|[\[(][a-z./ ]{1,12}[\])]|n[./]? ?[acdr]\.?|#[a-z/0]+[!?]|missing|suppressed|withheld|unknown"
    r"|unavailable|no data|not (?:available|applicable|reported)|pending|tb[acd]"
)
_WORD = re.compile(r"(?:[^\W\d]|[%°‰])[^\d()\s]{0,11}[23]?")
_DATE_OR_WORD = re.compile(r"\d+[-/:]\d|[a-z]{2}")  # the commonest other cells, turned away early
_PLAIN = re.compile(r"[-+]?[\d.,]+")


class Marked(NamedTuple):
    numeral: str  # with its sign and separators, and nothing else
    bound: str = ""
    currency: str = ""
    words: tuple[str, ...] = ()
    is_spaced: bool = False  # whether the first word stands apart from the digits


def is_absent(cell: object) -> bool:
    if not isinstance(cell, str):
        return is_missing(cell)
    text = cell.strip().casefold()
    return is_missing(text) or bool(_DASHES.fullmatch(text) or _ABSENT.fullmatch(text))


def without_footnotes(text: str) -> str:
    """A magnitude in brackets is no footnote, and neither are the brackets of a negative number."""
    match = _FOOTNOTES.search(text) if len(text) < 100 else None
    if not match or any(len(word) > 1 and word in POWERS for word in re.findall(r"\w+", match[0].lower())):
        return text
    return rest if re.search(r"\w", rest := text[: match.start()]) else text


def split_cell(cell: object) -> Marked | None:
    """None unless the cell is text that holds a number."""
    if not isinstance(cell, str):
        return None
    if _PLAIN.fullmatch(text := cell.strip()):
        return Marked(text)
    if _DATE_OR_WORD.match(text):
        return None
    lead = _LEAD.match(text := without_footnotes(text))
    assert lead
    text, bound = text[lead.end() :], lead["bound"] or ">" * text.endswith("+")
    text, words = text.removesuffix("+"), list[str]()
    while not (numeral := split_numeral(text)) and len(words) < 2 and len(text.split()) > 1:
        text, word = text.rsplit(maxsplit=1)
        words.insert(0, word)
    if not numeral:
        return None
    currency = re.sub(r"[-+−–(\s']|[\d.,].*", "", text)
    words = list(filter(None, [numeral.unit[len(currency) :], *words]))
    for place, word in enumerate(words):
        if money := _MONEY.search(word):
            currency, words[place] = currency + money[0], word[: money.start()]
    words = list(filter(None, words))
    units = words[bool(words and power_of(words[0])) : -1 if words and STATUS.fullmatch(words[-1]) else None]
    if (
        len(units) > 1
        or not all(map(_WORD.fullmatch, units))
        or any(len(word) > 2 and power_of(word) for word in units)
    ):
        return None
    is_spaced = bool(re.search(r"\d\s+\D", cell))
    return Marked(numeral.sign + numeral.digits + numeral.exponent, bound, currency, tuple(words), is_spaced)


def power_of(word: str) -> int:
    """The power of ten that a word may stand for, or 0."""
    return POWERS.get(word.lower().rstrip("."), 0)


def plain(cell: object) -> object:
    """The cell as `numerals` knows it, to judge a table's outline by. A name such as 10m stays as it is."""
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell) or is_number(cell):
        return cell
    if marked := split_cell(cell):
        return marked.numeral
    return "NA" if _DASHES.fullmatch(cell.strip()) else cell


def is_number_or_absent(cell: Any) -> bool:
    return bool(pd.isna(cell)) or is_absent(cell) or is_number(plain(cell))


def is_numeric(column: pd.Series, na_values: Sequence[str] = ()) -> bool:
    """Whether half of the cells that are not absent are numbers. Only "65+" and the like are labels."""
    if (is_plain := holds_numbers(column, na_values)) or column.dtype.kind not in "OU":
        return is_plain
    given = [cell for cell in spread_sample(column) if not is_absent(cell) and str(cell) not in na_values]
    if len(given) < 20:
        cells = spread_sample(pd.Series(distinct_cells(column)[1]))
        given = [cell for cell in cells if not is_absent(cell) and str(cell) not in na_values]
    if not given or 2 * sum(is_number(plain(cell)) for cell in given) < len(given):
        return False
    return not all((marked := split_cell(cell)) and marked.bound == ">" for cell in distinct_cells(column)[1])


def choose_decimal(columns: dict[str, list[object]], usual: str, delimiter: str = "") -> str:
    """The decimal mark that samples of a file's columns show; else `usual`, which may be "auto".

    1,234 is a thousand among commas, and 1.234 a fraction unless semicolons or its neighbours cast doubt.
    """
    shown, doubts = Counter[str](), []
    for name, sample in columns.items():
        cells = list(map(plain, sample))
        if 2 * sum(is_number(cell) or is_missing(cell) for cell in cells[:20]) < len(cells[:20]):
            continue
        marks, ambiguous = shown_marks(cells)
        shown += marks
        if shown.total() > 500:
            break
        if ambiguous and "," in ambiguous[0]:
            doubts += [] if delimiter == "," else [(name, ambiguous[0])]
        elif ambiguous and (delimiter == ";" or any(re.fullmatch(r"\d{3}", str(cell)) for cell in cells)):
            doubts.append((name, ambiguous[0]))
    if shown:
        return shown.most_common(1)[0][0]
    if doubts and usual == "auto":
        name, cell = doubts[0]
        raise DataError(
            f"{quoted(cell)} in column {quoted(name)} may be a fraction or count thousands. "
            "Give the decimal mark: --decimal point or --decimal comma."
        )
    return usual
