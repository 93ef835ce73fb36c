"""The day or the part of a year that one text names: 31.01.2024, 2024Q1, 1Q24, 2024-W05, 202350, FY2020."""

import re
import unicodedata
from datetime import date
from typing import Literal, NamedTuple

ORDERS = ("ymd", "dmy", "mdy")
# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents. A start of one will do.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_FILLERS = re.compile(
    r"(?<![a-z])(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|de|of|at)(?![a-z])"
    r"|(?<=\d)(?:st|nd|rd|th)\b|[年月日년월일]"
)

PER_YEAR = {"month": 12, "quarter": 4, "half": 2, "week": 53, "yearday": 366}
_UNIT_WORDS = {"month": "m", "quarter": "q qtr quarter k t", "half": "h s", "week": "w wk kw cw ew se week"}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_ANY_YEAR = r"'?(?P<year>(?:1[5-9]|2[01])?\d\d)"
_UNIT = rf"(?P<unit>{'|'.join(UNITS)})[ .]?"
_COUNT, _GAP = r"(?P<count>\d\d?)", r"[ ,.:_/-]"

Form = Literal["named", "month", "bare", "season", "fiscal"]
_PATTERNS: dict[Form, list[str]] = {
    "named": [  # with its unit
        rf"{YEAR}{_GAP}*{_UNIT}{_COUNT}",  # 2024Q1, 2024-W05
        rf"{YEAR}{_GAP}+(?P<count>\d)(?P<unit>[qh])",  # 2024 1Q
        rf"{_UNIT}{_COUNT}[ ,.:_/'-]+{_ANY_YEAR}",  # Week 5 2024, Q1 '24
        rf"(?P<unit>q)(?P<count>\d){YEAR}",  # Q12024
        rf"(?P<count>\d)(?P<unit>[qht]){_GAP}*{_ANY_YEAR}",  # 1Q24
    ],
    # A month, unless its column counts past the months.
    "month": [rf"{YEAR}[ /-]{_COUNT}", rf"{YEAR}[:_](?P<count>\d\d)", rf"{_COUNT}[/-]{YEAR}"],
    # Only the whole column tells what 202350 counts, if anything.
    "bare": [rf"{YEAR}[ ,:_/-]*(?P<count>\d{{1,3}})", rf"{_COUNT}[ ,:_/-]+{YEAR}"],
    "season": [rf"{YEAR}[-–/](?:\d\d|\d{{4}}){_GAP}*{_UNIT}{_COUNT}"],  # 2017-18 W40
    "fiscal": [r"[fc]y[ _'-]?(?P<year>(?:19|20)?\d\d)(?: ?[-–/] ?(?:\d\d){1,2})?"],  # FY2019/20
}
_GRAMMAR = [
    (form, re.compile(own, re.IGNORECASE)) for form, patterns in _PATTERNS.items() for own in patterns
]
_SEASON = re.compile(rf"{YEAR} ?[-–/] ?(?P<next>\d\d|\d{{4}})")
FIRST_SHORT_YEAR = 40  # 40 is 1940 and 39 is 2039: a file to forecast from lies in the past


class Period(NamedTuple):
    form: Form
    year: int
    unit: str  # a key of `PER_YEAR`; empty where the text names none
    number: str  # as written; empty for a whole year

    def start(self) -> date | None:
        """The first day, with ISO's weeks. None if the year has no such part, or the text is unclear."""
        if self.form not in ("named", "month"):
            return None
        try:
            if self.unit == "week":
                return date.fromisocalendar(self.year, int(self.number), 1)
            return date(self.year, (int(self.number) - 1) * 12 // PER_YEAR[self.unit or "month"] + 1, 1)
        except ValueError:
            return None


def read_period(text: str) -> Period | None:
    for form, pattern in _GRAMMAR:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            unit = UNITS.get(parts.get("unit", "").lower(), "")
            return Period(form, full_year(int(parts["year"])), unit, parts.get("count", ""))
    return None


def first_year(text: str) -> str | None:
    """The start of a year that runs into the next, such as 1999/00."""
    match = _SEASON.fullmatch(text)
    return f"{match['year']}-01-01" if match and str(int(match["year"]) + 1).endswith(match["next"]) else None


def full_year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < FIRST_SHORT_YEAR else 1900)


def _plain(text: str) -> str:
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def read_month(text: str) -> int | None:
    """The month that a text names without a year: March, Mär., 03-Mar, or the first of Jan-Mar."""
    match = re.fullmatch(r"(?:\d\d?[ .-]+)?([a-z]+)\.?(?: ?[-–/] ?([a-z]+)\.?)?", _plain(text).strip())
    return _MONTHS.get(match[1]) if match and (match[2] or "jan") in _MONTHS else None


def read_day(text: str, order: str) -> date | None:
    """The day, or the first day of a week, month or quarter. `order` counts where the text is unclear."""
    plain = _FILLERS.sub(" ", unicodedata.normalize("NFC", _plain(text))).strip(" ,.")
    if period := read_period(plain):
        return period.start()
    if len(plain) > 40 or re.search(r"[^a-z0-9\s,./'_-]", plain):
        return None
    try:
        if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", plain):
            return date(*map(int, match.groups()))
        if match := re.fullmatch(r"(\d{4})[ -]?w(\d\d?)-(\d)", plain):
            return date.fromisocalendar(*map(int, match.groups()))
        return _read_parts(plain, order)
    except ValueError:
        return None


def _read_parts(text: str, order: str) -> date | None:
    words, numbers = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    if len(words) == 1 and words[0] in _MONTHS:
        if len(numbers) == 1 and (len(numbers[0]) == 4 or re.fullmatch(r"[a-z]+ ?['-]\d\d", text)):
            numbers = ["1", numbers[0]]
        if len(numbers) != 2:
            return None
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        month = str(_MONTHS[words[0]])
    elif not words and re.fullmatch(r"\d+([./_-]? *)\d+\1\d+", text) and len(numbers) == 3:
        if len(numbers[0]) == 4:
            order = "ymd"
        year, month, day = (numbers[order.index(part)] for part in "ymd")
    else:
        return None
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    return date(int(year) if len(year) == 4 else full_year(int(year)), int(month), int(day))
