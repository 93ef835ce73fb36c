"""Times that are named by a fiscal year or by a range of months: FY2020, FY2019/20, Jan-Mar 2017."""

import re

import numpy as np

from distdf.data_provider.reading.dates.days import full_year, read_month

_FISCAL_YEAR = re.compile(r"(?i)[fc]y[ _'-]?((?:19|20)?\d\d)(?: ?[-–/] ?(?:\d\d){1,2})?")
_MONTHS = re.compile(r"(?:(\d{4}) )?([^\W\d]+)\.?(?: (\d{4}))? ?[-–/] ?([^\W\d]+)\.?(?:,? (\d{4}))?")


def first_month(text: str) -> float:
    """In months since 1970, or NaN. A fiscal year does not say when it begins, and is dated in January."""
    if match := _FISCAL_YEAR.fullmatch(text):
        return (full_year(int(match[1])) - 1970) * 12
    if not (match := _MONTHS.fullmatch(text)):
        return np.nan
    first, last = read_month(match[2]), read_month(match[4])
    first_year, last_year = match[1] or match[3], match[5]
    if not (first and last and (first_year or last_year)):
        return np.nan
    year = int(first_year) if first_year else int(last_year) - (last < first)  # Nov-Jan 2018
    return (year - 1970) * 12 + first - 1
