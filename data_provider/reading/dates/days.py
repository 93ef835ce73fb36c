"""The calendar day that a text names, in one order of day, month and year."""

import re
import unicodedata
from datetime import date

from distdf.data_provider.reading.dates.periods import full_year, read_period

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
